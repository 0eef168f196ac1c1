"""A strict stand-in for CuPy, on NumPy.

Its arrays do not mix with NumPy's, and never convert by themselves. It counts each launch, each
upload and each wait for the device. Only what the real CuPy has can be called, and each call is
bound to the real signature. It has two cards, and computes only with the current one's arrays.
"""

import inspect
import operator
import threading
import time
from contextlib import contextmanager
from functools import cache, partial, wraps
from types import ModuleType, SimpleNamespace

import numpy as np

from tests.gpu import emulator

state = SimpleNamespace()  # what a test may set or read; `module` fills it
_VIEWS = {"reshape", "transpose", "swapaxes", "view", "moveaxis", "broadcast_to", "squeeze"}

_UNWRITTEN = {"empty", "empty_like"}
# CuPy makes these of several launches, and joins arrays with up to one for each.
_LAUNCHES = {"irfftn": 3, "ifft": 2, "pad": 6, "sort": 4, "nonzero": 4, "roll": 2, "var": 2}
_JOINS = {"stack", "concatenate"}


def working(function):
    """It stands for the card's work, which `state.perform` may record or leave out."""

    @wraps(function)
    def work(*arguments, **keywords):
        return state.perform(function, *arguments, **keywords)

    return work


def _count(name, arguments, result):
    """A view costs nothing, but `reshape` may have to copy."""
    first = arguments[0] if arguments else None
    is_view = isinstance(first, ndarray) and not name.startswith("__i") and name != "sort"
    is_view = is_view and getattr(result, "base", None) is not None
    if name not in _UNWRITTEN | {"as_strided"} and not (
        is_view and np.may_share_memory(result, first._values)
    ):
        state.launches += len(first) if name in _JOINS else _LAUNCHES.get(name, 1)
    state.launches -= name == "irfftn" and arguments[3:] == ("forward",)  # which does not scale
    state.waits += name in ("nonzero", "bincount")  # whose results have a size that data decide


class _Current(threading.local):
    card = 0


current = _Current()


@contextmanager
def Device(card):
    before, current.card = current.card, card
    try:
        yield
    finally:
        current.card = before


class Event:
    def record(self):
        self.time, self.is_done = time.perf_counter(), False

    def synchronize(self):
        state.waits += 1
        self.is_done = True


def get_elapsed_time(start_event, end_event):
    assert end_event.is_done, "cudaErrorNotReady"
    return 1e3 * (end_event.time - start_event.time)


def on_host(value):
    if isinstance(value, np.ndarray):
        raise TypeError("a NumPy array was mixed with CuPy's")
    if isinstance(value, list | tuple):
        return type(value)(map(on_host, value))
    if isinstance(value, ndarray) and value.device.id != current.card:
        raise ValueError("the array's device is different from the current device")
    return value._values if isinstance(value, ndarray) else value


def on_device(value):
    if isinstance(value, list | tuple):
        return type(value)(map(on_device, value))
    return ndarray(np.asarray(value)) if isinstance(value, np.ndarray | np.generic) else value


def bind(real, arguments, keywords):
    assert "where" not in keywords
    try:
        signature = inspect.signature(real)
    except (TypeError, ValueError):  # ufuncs have none
        return
    signature.bind(*arguments, **keywords)


@cache
def forwarded(function, real):
    @working
    def call(*arguments, **keywords):
        bind(real, arguments, keywords)
        is_view = function.__name__ in _VIEWS
        card = arguments[0].device.id if is_view else current.card
        with np.errstate(all="ignore"), Device(card):
            result = function(*on_host(arguments), **{k: on_host(v) for k, v in keywords.items()})
            _count(function.__name__, arguments, result)
            return on_device(result)

    return call


class ndarray:
    __array_ufunc__ = None

    def __init__(self, values):
        if values.flags.owndata and values.nbytes > state.largest_array:
            raise state.real.cuda.memory.OutOfMemoryError(values.nbytes, 0)
        assert values.dtype.isnative
        assert values.dtype.kind in "biufc"
        self._values, self.device = values, SimpleNamespace(id=current.card)

    def __array__(self, *_, **__):
        raise TypeError("Implicit conversion to a NumPy array is not allowed")

    def __getattr__(self, name):
        real = getattr(state.real.ndarray, name)
        if name == "data":
            return SimpleNamespace(ptr=self._values.ctypes.data)
        if name in ("item", "tolist"):
            return partial(_waiting(operator.methodcaller(name)), self)
        if name in ("real", "imag", "T"):
            with Device(self.device.id):
                return on_device(getattr(self._values, name))
        if name.startswith("_"):
            raise AttributeError(name)
        return partial(forwarded(getattr(np.ndarray, name), real), self)

    def __len__(self):
        return len(self._values)

    def __iter__(self):
        return (self[i] for i in range(len(self)))

    @working
    def __getitem__(self, index):
        parts = index if isinstance(index, tuple) else (index,)
        state.launches += sum(isinstance(part, ndarray) for part in parts)
        with Device(self.device.id):
            return on_device(self._values[_index(index)])

    @working
    def __setitem__(self, index, value):
        state.launches += 1
        on_host(self)[_index(index)] = on_host(value)


def _index(index):
    parts = index if isinstance(index, tuple) else (index,)
    state.waits += any(isinstance(part, ndarray) and part.dtype == bool for part in parts)
    return on_host(index)


def _waiting(convert):
    @working
    def method(self):
        state.waits += 1
        return convert(self._values)

    return method


for _name in ("shape", "dtype", "ndim", "size", "itemsize", "nbytes", "flags", "strides"):
    setattr(ndarray, _name, property(operator.attrgetter(f"_values.{_name}")))
for _convert in (bool, int, float):
    setattr(ndarray, f"__{_convert.__name__}__", _waiting(_convert))
for _name in ("add", "sub", "mul", "truediv", "floordiv", "mod", "pow", "and", "or", "matmul"):
    for _form in (f"__{_name}__", f"__r{_name}__", f"__i{_name}__"):
        setattr(ndarray, _form, forwarded(getattr(np.ndarray, _form), None))
for _name in ("lt", "le", "gt", "ge", "eq", "ne", "neg", "abs", "invert"):
    setattr(ndarray, f"__{_name}__", forwarded(getattr(operator, _name), None))


class Namespace(ModuleType):
    def __init__(self, numpy, real, **own):
        super().__init__(real.__name__)
        self.__dict__.update(own, _numpy=numpy, _real=real)

    def __getattr__(self, name):
        if name.startswith("__"):
            raise AttributeError(name)
        return forwarded(getattr(self._numpy, name), getattr(self._real, name))


class _RawModule(emulator.RawModule):
    def get_function(self, name):
        kernel = super().get_function(name)

        @working
        def launch(*arguments):
            state.launches += 1
            kernel(*arguments)

        return launch


def module(real):
    """The stand-in for the module `real`."""
    vars(state).update(real=real, waits=0, largest_array=np.inf, free=8 << 30, capability=(9, 0))
    vars(state).update(pool_limit=0, pool_used=0, pool_spare=0, is_cached=True)
    vars(state).update(launches=0, uploads=0, perform=operator.call)

    @working
    def asarray(array, dtype=None, order=None):
        own = isinstance(array, ndarray)
        copy = None if own and array.device.id == current.card else True
        values = np.array(array._values if own else array, dtype, copy=copy, order=order)
        state.uploads += not own
        state.launches += own and values is not array._values
        return ndarray(values)

    @working
    def asnumpy(array):
        state.waits += 1
        return array._values.copy()

    def poisoned(name):
        @working
        def make(*arguments, **keywords):
            array = forwarded(getattr(np, name), getattr(real, name))(*arguments, **keywords)
            array._values[...] = np.nan if array.dtype.kind in "fc" else 77
            return array

        return make

    def raw_module(**keywords):
        bind(real.RawModule, (), keywords)
        return _RawModule(**keywords, is_cached=state.is_cached)

    runtime = {
        "driverGetVersion": lambda: 13000,
        "getDeviceCount": lambda: 2,
        "getDevice": lambda: current.card,
        "memGetInfo": lambda: (state.free, 8 << 30),
        "getDeviceProperties": lambda index: {
            "name": b"an emulator",
            "major": state.capability[0],
            "minor": state.capability[1],
        },
    }
    assert all(hasattr(real.cuda.runtime, name) for name in runtime)
    assert hasattr(real.fft.config, "get_plan_cache")
    pool = SimpleNamespace(
        free_bytes=lambda: state.pool_spare,
        used_bytes=lambda: state.pool_used,
        get_limit=lambda: state.pool_limit,
        free_all_blocks=lambda: None,
    )
    own = {"Device": Device, "Event": Event, "get_elapsed_time": get_elapsed_time}
    assert all(hasattr(real.cuda.MemoryPool, name) for name in vars(pool))
    assert all(hasattr(real.cuda, name) for name in own)
    return Namespace(
        np,
        real,
        __version__=real.__version__,
        ndarray=ndarray,
        asarray=asarray,
        asnumpy=asnumpy,
        from_dlpack=lambda other: other.array,
        empty=poisoned("empty"),
        empty_like=poisoned("empty_like"),
        RawModule=raw_module,
        get_default_memory_pool=lambda: pool,
        lib=SimpleNamespace(stride_tricks=Namespace(np.lib.stride_tricks, real.lib.stride_tricks)),
        fft=Namespace(np.fft, real.fft, config=SimpleNamespace(get_plan_cache=dict)),
        cuda=SimpleNamespace(**own, runtime=SimpleNamespace(**runtime)),
    )
