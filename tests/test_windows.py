import numpy as np

from deblur.windows import busiest_window, window_with_most_edges


def test_the_busiest_window_stays_inside_the_picture():
    merit, centres = np.array([[0, 1, 2], [3, 4, 9]]), [np.array([10, 30]), np.array([5, 50, 95])]
    assert busiest_window(merit, centres, (10, 20), (40, 100)) == np.s_[25:35, 80:100]
    assert busiest_window(-merit, centres, (99, 20), (40, 100)) == np.s_[0:40, 0:20]


def test_edges_count_for_a_window_and_clipped_lights_against_it(random):
    thumbnail = np.full((1, 60, 90), 0.3)
    thumbnail[0, 10:20, 60:75] += 0.3 * random.random((10, 15))
    thumbnail[0, 40:50:3, 10:25:3] = 1
    rows, columns = window_with_most_edges(thumbnail.repeat(4, 1).repeat(4, 2), (40, 60))
    assert abs(rows.start - 40) <= 4
    assert abs(columns.start - 240) <= 4
