import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from deblur.viewer import blocks
from deblur.viewer.blocks import GRID, Block, Restored, Store

SHAPE = 5, 300, 400


def boxes():
    def part(length):
        ends = st.lists(st.integers(0, length), min_size=2, max_size=2, unique=True)
        return ends.map(lambda pair: slice(*sorted(pair)))

    return st.tuples(*map(part, SHAPE))


def counted(some):
    counts = np.zeros(SHAPE, np.int8)
    for box in some:
        counts[box] += 1
    return counts


@given(boxes(), st.lists(boxes(), max_size=4))
def test_what_is_uncovered_is_listed_once(box, covers):
    expected = counted([box]) * (counted(covers) == 0)
    assert np.array_equal(counted(blocks.uncovered(box, covers)), expected)


@given(boxes(), st.integers(5_000, 200_000))
def test_pieces_tile_their_box_and_are_cut_on_the_grid(box, area):
    pieces = blocks.divided(box, (1, 2), area)
    assert np.array_equal(counted(pieces), counted([box]))
    for axis in (1, 2):
        assert all(
            one[axis].start % GRID == 0 or one[axis].start == box[axis].start for one in pieces
        )


@given(boxes(), boxes())
def test_a_part_of_a_block_has_the_pictures_own_values(box, other):
    picture = np.arange(np.prod(SHAPE)).reshape(SHAPE)
    part = Block(box, picture[box]).within(other)
    shared = picture[counted([box, other]) == 2]
    assert np.array_equal(part.values.ravel() if part else [], shared)


def test_the_store_drops_its_oldest_previews_and_then_all_for_the_whole():
    def restored(top, is_final=False):
        box = slice(top, top + 4096), slice(0, 4096)
        return Restored(Block(box, np.broadcast_to(0, (4096, 4096))), None, None, (), is_final)

    store, everything = Store(), (slice(0, 10**6),) * 2
    for top in range(50):
        store.add(restored(top))
    assert [one.block.box[0].start for one in store.touching(everything)] == [46, 47, 48, 49]
    store.add(final := restored(0, is_final=True))
    assert store.touching(everything) == [final]
