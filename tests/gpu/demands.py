"""What a job of a real size demands of a card, as the stand-in counts it."""

from typing import NamedTuple
from unittest import mock

from deblur.backend import cuda, host
from tests.gpu import standin


class Demands(NamedTuple):
    launches: int
    uploads: int
    waits: int


def demands_of(job):
    """The two slowest kernels are not emulated: their CPU twins stand in for one launch each."""
    state = standin.state
    with mock.patch.multiple(cuda.Cuda, convolve=_convolve, _filter_features=_filter_features):
        vars(state).update(launches=0, uploads=0, waits=0)
        job()
    return Demands(state.launches, state.uploads, state.waits)


def _on_host(table):
    return type(table)(*map(standin.on_host, table))


@standin.working
def _convolve(_, x, table, stencil, out):
    standin.state.launches += 1
    host().convolve(x._values, _on_host(table), _on_host(stencil), out._values)


@standin.working
def _filter_features(_, pixels, filter, x, weights, *others):
    standin.state.launches += 1
    own = host().filter_of(weights._values)
    host()._filter_features(pixels, own, x._values, own.weights, *standin.on_host(others))
