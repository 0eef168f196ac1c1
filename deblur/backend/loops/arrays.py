"""The arrays that a kernel reads and writes. No bounds are checked."""

import math
from dataclasses import dataclass, replace
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from deblur.backend.loops import simd
from deblur.backend.loops.simd import FLAG, INT32, INT64, Value, builtin, converted, now

_BYTE = ir.IntType(8)
_LINE = 64  # bytes of a line of the cache


@dataclass(frozen=True)
class Lanes:
    """An index that stands for `count` neighbours. Those that the mask leaves out are read as 0."""

    start: Any
    count: int
    mask: Value | None = None

    def __add__(self, step: Any) -> "Lanes":
        return replace(self, start=self.start + step)

    __radd__ = __add__

    def __sub__(self, step: Any) -> "Lanes":
        return replace(self, start=self.start - step)

    def doubled(self) -> "Lanes":
        """For an array that has two entries for each of these."""
        mask = None if self.mask is None else simd.interleaved(self.mask, self.mask)
        return Lanes(2 * self.start, 2 * self.count, mask)


@dataclass(frozen=True)
class Memory:
    """A C-contiguous array. It takes an index for each axis, or one that counts all its entries."""

    pointer: Any
    shape: tuple[Any, ...] = ()

    @property
    def size(self) -> Any:
        return math.prod(self.shape)

    @property
    def lanes(self) -> int:
        """The entries in a vector."""
        return simd.BYTES // _size_of(self._element)

    def after(self, index: Any) -> "Memory":
        """The entries from this one on."""
        return Memory(self._address(index, self._element))

    def vector(self, start: Any, wide: int = 1) -> Any:
        """The entries from `start` on, as many as `wide` vectors hold."""
        return self[Lanes(self._flat(start), wide * self.lanes)]

    def zero(self, wide: int = 1) -> Any:
        """A vector like that, of zeros. A `wide` of 0 gives a scalar."""
        return converted(0, self._element, wide * self.lanes)

    def __getitem__(self, index: Any) -> Any:
        index = self._flat(index)
        if not isinstance(index, Lanes):
            value = Value(now.builder.load(self._address(index, self._element)))
            return value if value.is_real else converted(value, INT64, 0)
        kind = simd.kind_of(self._element, index.count)
        address = self._address(index.start, kind)
        if index.mask is None:
            return Value(now.builder.load(address, align=1))
        name = f"llvm.masked.load.{simd.suffix_of(kind)}.p0"
        return Value(builtin(name, kind, address, INT32(1), index.mask.code, kind(None)))

    def __setitem__(self, index: Any, value: Any) -> None:
        """A vector goes to the entries from the index on."""
        index = self._flat(index)
        if not isinstance(index, Lanes):
            index = Lanes(index, getattr(value, "lanes", 0))
        code = converted(value, self._element, index.count).code
        address = self._address(index.start, code.type)
        if index.mask is None:
            now.builder.store(code, address, align=1)
        else:
            name = f"llvm.masked.store.{simd.suffix_of(code.type)}.p0"
            builtin(name, ir.VoidType(), code, address, INT32(1), index.mask.code)

    def prefetch(self, index: Any) -> None:
        """Start fetching these entries, which may lie outside the array."""
        index = self._flat(index)
        start, count = (index.start, index.count) if isinstance(index, Lanes) else (index, 1)
        for offset in range(0, count, self.lanes * _LINE // simd.BYTES):
            address = self._address(start + offset, _BYTE)
            builtin("llvm.prefetch.p0", ir.VoidType(), address, INT32(0), INT32(2), INT32(1))

    def scratch(self, *shape: Any, whole: bool = False) -> "Memory":
        """Zeros of this type, or else `whole` numbers, until the kernel ends."""
        builder, element = now.builder, INT64 if whole else self._element
        size = converted(math.prod(shape), INT64, 0) * _size_of(element) + _LINE
        block = builtin("calloc", _BYTE.as_pointer(), size.code, INT64(1))
        with cgutils.if_unlikely(builder, cgutils.is_null(builder, block)):
            now.context.call_conv.return_user_exc(builder, MemoryError)
        now.ending.callback(builtin, "free", ir.VoidType(), block)
        to_next_line = -Value(builder.ptrtoint(block, INT64)) & (_LINE - 1)
        return Memory(Memory(block)._address(to_next_line, element), shape)

    @property
    def _element(self) -> Any:
        return self.pointer.type.pointee

    def _flat(self, index: Any) -> Any:
        if not isinstance(index, tuple):
            return index
        flat = index[0]
        for at, side in zip(index[1:], self.shape[1:], strict=True):
            flat = flat * side + at
        return flat

    def _address(self, index: Any, kind: Any) -> Any:
        place = now.builder.gep(self.pointer, [converted(self._flat(index), INT64, 0).code])
        return now.builder.bitcast(place, kind.as_pointer())


def _size_of(element: Any) -> int:
    return int({simd.SINGLE: 32, simd.DOUBLE: 64}.get(element) or element.width) // 8


def arguments_of(kind: Any, code: Any) -> Any:
    """What Numba hands over, as a kernel takes it: arrays, numbers, and tuples of those."""
    context, builder = now.context, now.builder
    if isinstance(kind, types.BaseTuple):
        return tuple(map(arguments_of, kind, cgutils.unpack_tuple(builder, code)))
    if isinstance(kind, types.Array):
        if kind.layout != "C":
            raise TypeError("a kernel needs C-contiguous arrays")
        array = context.make_array(kind)(context, builder, code)
        return Memory(array.data, tuple(map(Value, cgutils.unpack_tuple(builder, array.shape))))
    value = Value(code)
    return value if value.is_real or value.element == FLAG else converted(value, INT64, 0)
