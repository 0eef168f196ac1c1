import struct
from io import BytesIO
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse
from scipy import io

from deblur import DeblurWarning, InputError, read, restore, write
from tests import scenes
from tests.files.samples import GREY, copied

# Files that MATLAB itself wrote, with handles and objects, come with SciPy.
MATLABS_OWN = Path(io.matlab.__file__).parent / "tests/data"
STACK = np.dstack([scenes.grey(30, 24) * (1 + z) for z in range(7)])  # rows, columns, slices


def pieces(name):
    variables = io.matlab.varmats_from_mat(BytesIO(Path(name).read_bytes()))
    return {key: file.getvalue()[128:] for key, file in variables}


@pytest.mark.parametrize("packed", [False, True])
def test_the_other_variables_are_carried_byte_for_byte(packed):
    others = {
        "otf": np.array([[1 + 2j, 3j], [0, 1]]),
        "options": {"name": "é", "empty": {}},
        "cell": np.array([1, "a"], object),
        "flags": np.array([True, False]),
        "sparse": scipy.sparse.eye(3),
    }
    io.savemat("a.mat", others | {"b": GREY}, do_compression=packed)
    picture = read("a.mat")
    write("b.mat", picture.data / 2, like=picture, depth=32, note="é 星")
    assert pieces("a.mat").items() - pieces("b.mat").items() == {("b", pieces("a.mat")["b"])}
    np.testing.assert_array_equal(io.loadmat("b.mat")["b"], GREY / np.float32(2))
    assert io.loadmat("b.mat")["deblur"].tolist() == ["é 星"]
    with pytest.raises(InputError, match="otf is complex"):
        read("a.mat", key="otf")


def test_handles_keep_the_data_that_the_header_points_to():
    source = MATLABS_OWN / "some_functions.mat"
    copied(source, "b.mat", key="a", depth=32, note="moves everything")

    def pointed_to(raw):
        return raw[struct.unpack_from("<Q", raw, 116)[0] :]

    assert pointed_to(Path("b.mat").read_bytes()) == pointed_to(source.read_bytes())
    assert pieces("b.mat")["sqr"] == pieces(source)["sqr"]


@pytest.mark.parametrize(
    "name", ["testmulti_4.2c_SOL2", "testmatrix_6.1_SOL2", "testmulti_7.4_GLNX86"]
)
def test_old_and_big_endian_files(name):
    before = io.loadmat(MATLABS_OWN / f"{name}.mat")
    after = io.loadmat(copied(MATLABS_OWN / f"{name}.mat", "b.mat"))
    for key in (key for key in before if not key.startswith("__")):
        np.testing.assert_array_equal(after[key], before[key])


@pytest.mark.parametrize("order", [(0, 1, 2), (2, 0, 1)])
@scenes.unfitting_psf
def test_a_stack_is_restored_slice_by_slice_in_either_order_and_names_the_flag(order):
    io.savemat("a.mat", {"stack": STACK.transpose(order)})
    with pytest.warns(DeblurWarning, match="--axes"):
        found = restore(read("a.mat"), scenes.HOOK, method="wiener").image
    expected = restore(STACK.transpose(2, 0, 1), scenes.HOOK, method="wiener").image
    np.testing.assert_allclose(found, expected.transpose(1, 2, 0).transpose(order))


@pytest.mark.filterwarnings("ignore::deblur.DeblurWarning")
@pytest.mark.parametrize(("axes", "as_file"), [(None, True), ("YXZ", True), (None, False)])
def test_a_cubic_psf_has_its_slices_where_the_stack_has_them(axes, as_file):
    psf = np.random.default_rng(0).random((5, 5, 5)) ** 8
    io.savemat("a.mat", {"stack": STACK})
    io.savemat("psf.mat", {"psf": psf})
    used = restore(read("a.mat", axes=axes), "psf.mat" if as_file else psf, method="wiener").psf
    np.testing.assert_allclose(used, psf.transpose(2, 0, 1) / psf.sum())
