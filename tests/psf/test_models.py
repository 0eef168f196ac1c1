import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special

import deblur
from deblur import InputError
from deblur.psf import measured
from deblur.psf.models import MODELS
from deblur.psf.spec import from_spec
from tests import scenes

OPTICS = "na=1.2,wavelength=520,index=1.33"


def moments(psf):
    """The centroid and the covariance, with y pointing up."""
    places = (np.indices(psf.shape).reshape(2, -1).T - np.array(psf.shape) // 2)[:, ::-1] * (1, -1)
    return psf.ravel() @ places, np.cov(places.T, aweights=psf.ravel(), ddof=0)


def width(profile):
    right = profile[len(profile) // 2 :] / profile.max()
    end = np.argmax(right < 0.5)
    return 2 * np.interp(0.5, right[[end, end - 1]], [end, end - 1])


@pytest.mark.parametrize("angle", [0, 30, 90, 123.4, -45])
@pytest.mark.parametrize(
    ("spec", "variance"), [("motion:length=20.5", 20.5**2 / 12), ("gaussian:sigma=4,sigma_y=1", 16)]
)
def test_angles_run_counter_clockwise(spec, variance, angle):
    centre, spread = moments(from_spec(f"{spec},angle={angle}"))
    values, vectors = np.linalg.eigh(spread)
    np.testing.assert_allclose(centre, 0, atol=1e-9)
    assert values[1] == pytest.approx(variance + 1 / 12, rel=0.01)
    assert abs(vectors[:, 1] @ [np.cos(np.radians(angle)), np.sin(np.radians(angle))]) > 0.9998


def test_models_are_sampled_by_area():
    np.testing.assert_allclose(from_spec("motion:length=3.5"), [[1, 4, 4, 4, 1]] / np.float64(14))
    np.testing.assert_allclose(
        from_spec(f"motion:length={5 * 2**0.5},angle=-45"), np.eye(5) / 5, atol=1e-9
    )
    np.testing.assert_allclose(from_spec("box:size=2"), np.outer([1, 2, 1], [1, 2, 1]) / 16)
    fine = np.hypot(*(np.indices((700, 700)) - 349.5)) <= 270
    np.testing.assert_allclose(
        from_spec("disk:radius=2.7"),
        fine.reshape(7, 100, 7, 100).sum((1, 3)) / fine.sum(),
        atol=1e-4,
    )
    assert from_spec("gaussian:sigma=0.5").max() == pytest.approx(
        special.erf(2**-0.5) ** 2, rel=1e-4
    )


@pytest.mark.parametrize("name", ["gaussian", "moffat", "airy"])
def test_fwhm(name):
    psf = from_spec(f"{name}:fwhm=9")
    assert width(psf[len(psf) // 2]) == pytest.approx(9, rel=0.01)


def test_a_microscope_has_the_textbook_widths():
    psf = from_spec(
        "widefield:na=0.3,wavelength=0.5um,index=1,pixel=100,step=1000,size=41,depth=25"
    )
    assert 100 * width(psf[12, 20]) == pytest.approx(0.514 * 500 / 0.3, rel=0.02)
    assert 1000 * width(psf[:, 20, 20]) == pytest.approx(0.886 * 500 / (1 - 0.91**0.5), rel=0.03)


def test_a_mismatch_follows_gibson_and_lannis_integral():
    """On the axis. Below the critical angle, and for a pupil that is evenly lit."""
    text = "widefield:na=1.25,wavelength=520,index=1.515,pixel=8,step=100,size=1,depth=81"
    found = from_spec(f"{text},sample_index=1.33,focus=12um").ravel()
    sines, z = 1.25 * np.sqrt((np.arange(4000) + 0.5) / 4000), np.arange(8000, 24000, 10)
    paths = 12000 * np.sqrt(1.33**2 - sines**2) - np.outer(z, np.sqrt(1.515**2 - sines**2))
    slant = (1 - (sines / 1.515) ** 2) ** -0.25
    axis = abs(np.exp(2j * np.pi / 520 * paths) @ slant) ** 2
    expected = axis[axis.argmax() - 400 : axis.argmax() + 401 : 10]
    assert scenes.relative(found, expected / expected.sum()) < 0.03
    assert scenes.relative(found[::-1], found) > 0.3
    backward = from_spec(f"{text},sample_index=1.33,focus=12um".replace("step=", "step=-"))
    np.testing.assert_allclose(backward.ravel(), found[::-1])


@pytest.mark.parametrize("name", ["widefield", "confocal"])
def test_a_sample_that_matches_the_immersion_adds_nothing(name):
    text = f"{name}:na=1.2,wavelength=520,index=1.33,pixel=90,step=250"
    np.testing.assert_allclose(from_spec(f"{text},sample_index=1.33,focus=30um"), from_spec(text))
    with pytest.raises(InputError, match="only work together"):
        from_spec(f"{text},sample_index=1.4")


def test_a_pinhole_sections_and_a_widefield_does_not():
    sizes = {"pixel": 30, "step": 200}
    wide, open_, shut = (
        from_spec(f"{name}:{OPTICS},depth=13,size=201{extra}", sizes)
        for name, extra in (("widefield", ""), ("confocal", ""), ("confocal", ",pinhole=0.01"))
    )
    assert wide[0].sum() > 0.9 * wide[6].sum()
    assert open_[0].sum() < 0.1 * open_[6].sum()
    assert width(shut[6, 100]) == pytest.approx(width(wide[6, 100]) / 1.39, rel=0.04)


def test_shake_is_seeded_and_centred():
    one, same, other = (from_spec(f"shake:size=25,seed={seed}") for seed in (1, 1, 2))
    assert np.array_equal(one, same)
    assert not np.array_equal(one, other)
    assert abs(moments(one)[0]).max() < 0.1
    assert np.ptp(np.argwhere(one), axis=0).max() == pytest.approx(24, abs=1)


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ("gausian:sigma=2", "did you mean gaussian"),
        ("motion:lenght=2", "did you mean length"),
        ("motion", "needs length"),
        ("disk:radius=-1", "radius"),
        ("disk:radius=1e6", "pixels wide"),
        ("disk:radius=1,5", "name=value"),
        ("widefield:na=1.4,wavelength=0.5,index=1.5,pixel=100", "in nm"),
    ],
)
def test_mistakes_are_named(spec, message):
    with pytest.raises(InputError, match=message):
        from_spec(spec)


KEYS = ["sigma", "sigma_y", "sigma_z", "fwhm", "angle", "length", "radius", "size", "beta", "seed"]
VALUES = st.sampled_from(
    ["0", "1e-3", "0.4", "3", "1e9", "1e999", "nan", "-2", "2um", ""]
) | st.text(max_size=3)
ITEMS = st.dictionaries(st.sampled_from(KEYS), VALUES, max_size=2)
SPECS = st.builds(
    lambda name, items: f"{name}:" + ",".join(f"{k}={v}" for k, v in items.items()),
    st.sampled_from(list(MODELS)),
    ITEMS,
)


@settings(max_examples=600)
@given(SPECS | st.text())
def test_any_text_gives_a_psf_or_an_input_error(text):
    try:
        psf = from_spec(text)
    except InputError:
        return
    assert psf.sum() == pytest.approx(1)
    assert psf.min() >= 0


@pytest.mark.parametrize("zoom", [0.5, 1.6])
def test_resampling_gives_the_psf_of_the_other_pixel_size(zoom):
    found = measured.resampled(from_spec("gaussian:sigma=3"), [zoom, zoom])
    assert scenes.relative(found, from_spec(f"gaussian:sigma={3 * zoom},size={len(found)}")) < 0.01


@pytest.mark.parametrize(
    "spec", ["moffat:fwhm=4", "disk:radius=6", "box:size=9", "shake", "airy:fwhm=3"]
)
def test_a_clean_psf_raises_no_doubt(spec):
    assert measured.doubts(from_spec(spec)) == []


def test_cleaning_keeps_the_wings_and_adds_no_halo(random):
    psf = from_spec("moffat:fwhm=4,size=61")
    noisy = np.roll(psf, (5, -7), (0, 1)) + 0.003 + 2e-4 * random.standard_normal(psf.shape)
    found = measured.normalized(measured.cleaned(noisy))
    assert found.min() >= 0
    assert found[len(found) // 2, found.shape[1] // 2] == pytest.approx(psf.max(), rel=0.04)


@scenes.unfitting_psf
def test_make_psf_gives_the_array_that_restore_uses():
    text, picture = "motion:length=9,angle=30", np.eye(30, 40)
    np.testing.assert_allclose(deblur.make_psf(text), deblur.restore(picture, text).psf)
    for bad, message in (("disc:radius=3", "did you mean disk"), (np.eye(3), "needs a model")):
        with pytest.raises(InputError, match=message):
            deblur.make_psf(bad)
