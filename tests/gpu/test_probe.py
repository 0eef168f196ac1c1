"""What the user is told when a card cannot be used, or must be waited for."""

import logging
import multiprocessing

import numpy as np
import pytest

from deblur import InputError, restore
from deblur.backend import cuda, select
from deblur.job.arrangement import storage_of
from tests import scenes
from tests.gpu import standin
from tests.scenes import HOOK

pytestmark = pytest.mark.cuda
BLURRED = scenes.photographed(scenes.grey(40, 47), HOOK)[0]


def raising(error):
    def broken(*_, **__):
        raise error

    return broken


@pytest.mark.parametrize("is_cached", [True, False])
def test_compiling_is_announced_once_and_only_if_it_happens(
    emulated, monkeypatch, caplog, is_cached
):
    monkeypatch.setattr(cuda._announcer, "told", False)
    standin.state.is_cached = is_cached
    with caplog.at_level(logging.INFO, "deblur"):
        restore(BLURRED, HOOK, method="wiener")
    assert sum("on the GPU" in text for text in caplog.messages) == (0 if is_cached else 1)


@pytest.mark.parametrize(("capability", "extra"), [((6, 1), "12"), ((7, 0), "12"), ((7, 5), "13")])
def test_the_advice_fits_the_card(emulated, capability, extra):
    standin.state.capability = capability
    emulated.RawModule = raising(RuntimeError("nvrtc: error: invalid value for --gpu-architecture"))
    with pytest.raises(InputError, match=rf'gpu-architecture.*pip install "\.\[cuda{extra}\]"'):
        select("cuda", BLURRED)


@pytest.mark.parametrize("library", ["pool", "runtime", "cuBLAS"])
def test_a_full_card_is_called_that_and_is_tried_again(emulated, library):
    real = standin.state.real.cuda
    errors = {
        "pool": real.memory.OutOfMemoryError(512, 0),
        "runtime": real.runtime.CUDARuntimeError(2),
        "cuBLAS": RuntimeError("CUBLAS_STATUS_ALLOC_FAILED"),
    }
    emulated.fft.rfftn = raising(errors[library])
    assert "no memory free" in select("auto", BLURRED)[1]
    with pytest.raises(InputError, match="no memory free") as caught:
        select("cuda", BLURRED)
    assert "install" not in str(caught.value)
    del emulated.fft.rfftn
    assert select("auto", BLURRED)[0].name == "cuda:0"


def in_a_forked_child(function):
    context = multiprocessing.get_context("fork")
    answers = context.Queue()

    def answer():
        try:
            answers.put(function())
        except InputError as error:
            answers.put(str(error))

    child = context.Process(target=answer, daemon=True)
    child.start()
    try:
        return answers.get(timeout=60)
    finally:
        child.kill()
        child.join()


@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_a_forked_child_does_not_trust_its_parents_probe(emulated):
    def device_and_notes(image=BLURRED, **options):
        report = restore(image, HOOK, method="wiener", **options).report
        return report.device, *report.notes

    assert device_and_notes() == ("cuda:0",)
    device, note = in_a_forked_child(device_and_notes)
    assert device == "cpu"
    assert "forked" in note
    assert "spawn" in in_a_forked_child(lambda: device_and_notes(device="cuda"))
    on_card = emulated.asarray(BLURRED)
    assert "spawn" in in_a_forked_child(lambda: device_and_notes(on_card))


@pytest.mark.parametrize("call", ["getDeviceCount", "getDevice"])
def test_a_child_of_a_process_that_started_cuda_by_itself(emulated, call):
    lost = standin.state.real.cuda.runtime.CUDARuntimeError(3)
    setattr(emulated.cuda.runtime, call, raising(lost))
    assert select("auto", BLURRED)[0].name == "cpu"
    with pytest.raises(InputError, match="spawn"):
        select("cuda", BLURRED)


def test_flags_are_reduced_without_cupys_slow_compiling(emulated, monkeypatch):
    """The reductions that it brings compiled take only numbers."""
    attribute = emulated.ndarray.__getattr__

    def refusing(array, name):
        assert name not in ("any", "all")
        assert not (name in ("sum", "max", "min") and array.dtype == bool)
        return attribute(array, name)

    monkeypatch.setattr(emulated.ndarray, "__getattr__", refusing)
    device, flags = cuda.device(0), emulated.asarray(np.eye(3, dtype=bool))
    assert (bool(device.any(flags)), bool(device.all(flags))) == (True, False)
    assert device.sums(flags).tolist() == [1, 1, 1]
    assert storage_of(emulated.asarray(BLURRED.clip(0, 1))).within_unit
