import numpy as np
import pytest
from PIL import Image
from skimage import data

from deblur.estimate import panel
from tests.scenes import HOOK
from training import harm
from training import panel as fitting


def test_harm_ignores_a_shift_and_is_1_for_no_blur():
    assert harm.relative_harm(np.ones((1, 1)), HOOK) == pytest.approx(1)
    right = harm.relative_harm(HOOK, HOOK)
    assert harm.relative_harm(np.pad(HOOK, [(4, 0), (0, 6)]), HOOK) == pytest.approx(
        right, abs=0.01
    )
    assert right < 0.1 < 0.5 < harm.relative_harm(HOOK[::-1, ::-1], HOOK)


def test_a_fitted_panel_has_the_shipped_shape_and_learns_the_harm(tmp_path):
    Image.fromarray(data.astronaut()).save(photograph := tmp_path / "a.png")
    rows = np.vstack([one for n in (1, 2) if (one := fitting.rows_for([photograph], n)).size])
    weights = fitting.fitted(rows, steps=200)
    with np.load(panel.SHIPPED) as shipped:
        assert {n: shipped[n].shape for n in shipped} == {n: w.shape for n, w in weights.items()}
    told = panel.weighed(weights, rows[:, fitting.CLUES])[:, 0]
    assert np.corrcoef(told, np.log(rows[:, fitting.HARM].clip(0.03, 4)))[0, 1] > 0.9
