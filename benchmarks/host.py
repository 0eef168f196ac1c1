"""What each job asks of the host while a card works. It needs what `make test-cuda` needs.

A job runs on the stand-in for CuPy, which counts. Then it is timed as a replay, in which each call
to the stand-in gets its recorded answer at once. That leaves our own code on the host, without the
time that the real CuPy takes for each launch.
"""

import sys
import time
import warnings
from functools import partial
from unittest import mock

import cupy
import numpy as np
from common import PSFS, picture, print_table

import deblur
from tests.gpu import standin
from tests.gpu.demands import demands_of

PSF = PSFS["line"].astype(np.float32)


def jobs(xp):
    grey, colour = (xp.asarray(picture(1024, PSF, colour)[0]) for colour in (False, True))
    mask = xp.asarray(np.random.default_rng(0).random((1024, 1024)) < 0.001)
    blur = deblur.Blur(PSF, grey.shape)
    yield "default", partial(deblur.restore, grey, PSF)
    yield "default, 0.1% masked", partial(deblur.restore, grey, PSF, mask=mask)
    yield "default, colour", partial(deblur.restore, colour, PSF)
    yield "TSVD with M1", partial(deblur.restore, grey, PSF, precond="M1")
    yield "50 GMRES steps", partial(deblur.solve, blur, grey, iterations=50)


def hollow(answer):
    """An array of the stand-in keeps only its shape and strides. Nothing may read its values."""
    if isinstance(answer, list | tuple):
        return type(answer)(map(hollow, answer))
    if isinstance(answer, standin.ndarray):
        nothing = np.zeros(1, answer.dtype)
        return standin.ndarray(
            np.lib.stride_tricks.as_strided(nothing, answer.shape, answer.strides)
        )
    return answer.copy() if isinstance(answer, np.ndarray) else answer


def recorded(job):
    """The job's demands, and the answer to each of its calls."""
    tape = []

    def record(function, *arguments, **keywords):
        place, answer = len(tape), function(*arguments, **keywords)
        tape[place:] = [(function.__name__, hollow(answer))]  # without the calls that it made
        return answer

    with mock.patch.object(standin.state, "perform", record):
        return demands_of(job), tape


def replay_seconds(job, tape):
    answers = iter(
        [(name, hollow(one) if isinstance(one, np.ndarray) else one) for name, one in tape]
    )

    def play(function, *_, **__):
        name, answer = next(answers)
        assert name == function.__name__, "the replay has gone another way"
        return answer

    def timed():
        nonlocal seconds
        start = time.perf_counter()
        job()
        seconds = time.perf_counter() - start

    seconds = 0
    with mock.patch.object(standin.state, "perform", play):
        demands_of(timed)
    return seconds


if __name__ == "__main__":
    warnings.simplefilter("ignore", deblur.DeblurWarning)
    sys.modules["cupy"], rows = standin.module(cupy), []
    for name, job in jobs(sys.modules["cupy"]):
        demands_of(job)  # the first run prepares what later ones of this size and PSF reuse
        demands, tape = recorded(job)
        seconds = np.median([replay_seconds(job, tape) for _ in range(21)])
        rows.append({"job": name, **demands._asdict(), "host, ms": 1e3 * seconds})
    shaken = sys.modules["cupy"].asarray(picture(512, PSFS["shake"])[0])
    demands = demands_of(partial(deblur.estimate_psf, shaken))
    rows.append({"job": "a blind estimate of 512²", **demands._asdict()})
    print_table(rows)
