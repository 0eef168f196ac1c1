"""The numbers and short vectors that a kernel computes with.

They take Python's operators, with each other and with plain numbers. A scalar goes to every lane
of a vector, and a plain number takes the precision of its partner.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import cache
from types import SimpleNamespace
from typing import Any

from llvmlite import binding, ir
from numba import config
from numba.core import cgutils

# Those that Numba compiles for, and files its cache under.
_FEATURES = config.CPU_FEATURES
if _FEATURES is None:
    _FEATURES = binding.get_host_cpu_features().flatten()
BYTES = 64 if "+avx512f" in _FEATURES else 32  # of a vector. LLVM splits it if need be
REGISTERS = 32 if BYTES == 64 else 16

FLAG, INT32, INT64 = ir.IntType(1), ir.IntType(32), ir.IntType(64)
SINGLE, DOUBLE = ir.FloatType(), ir.DoubleType()
_RISING = FLAG, ir.IntType(8), INT32, INT64, SINGLE, DOUBLE  # a mixed operation takes the later

now = SimpleNamespace()  # the kernel that is being written. Numba compiles one at a time


@contextmanager
def writing(context: Any, builder: Any) -> Iterator[None]:
    with ExitStack() as ending:
        now.context, now.builder, now.ending = context, builder, ending
        yield


def _arithmetic(on_reals: str, on_whole: str) -> Any:
    """An operator, and its reflection."""

    def apply(left: Any, right: Any) -> "Value":
        if not isinstance(left, Value | int | float) or not isinstance(right, Value | int | float):
            return NotImplemented
        left, right = alike(left, right)
        if left.is_real:
            return Value(getattr(now.builder, on_reals)(left.code, right.code, flags=["contract"]))
        return Value(getattr(now.builder, on_whole)(left.code, right.code))

    return apply, lambda right, left: apply(left, right)


def _comparison(symbol: str) -> Callable[[Any, Any], Any]:
    def apply(left: Any, right: Any) -> "Value":
        left, right = alike(left, right)
        compare = now.builder.fcmp_ordered if left.is_real else now.builder.icmp_signed
        return Value(compare(symbol, left.code, right.code))

    return apply


class Value:
    """`//` rounds toward zero. `%` is Python's."""

    def __init__(self, code: Any) -> None:
        self.code = code

    __add__, __radd__ = _arithmetic("fadd", "add")
    __sub__, __rsub__ = _arithmetic("fsub", "sub")
    __mul__, __rmul__ = _arithmetic("fmul", "mul")
    __truediv__, __rtruediv__ = _arithmetic("fdiv", "")
    __floordiv__, __rfloordiv__ = _arithmetic("", "sdiv")
    __and__, __rand__ = _arithmetic("", "and_")
    __or__, __ror__ = _arithmetic("", "or_")
    __lshift__, __rlshift__ = _arithmetic("", "shl")
    __rshift__, __rrshift__ = _arithmetic("", "ashr")
    __lt__, __le__, __gt__, __ge__ = map(_comparison, ("<", "<=", ">", ">="))
    __eq__ = _comparison("==")

    def __neg__(self) -> Any:
        return -1 * self

    def __invert__(self) -> "Value":
        return Value(now.builder.not_(self.code))

    def __abs__(self) -> Any:
        return call("fabs", self) if self.is_real else larger(self, -self)

    def __mod__(self, length: Any) -> Any:
        rest = self - self // length * length
        return where(rest < 0, rest + length, rest)

    def __bool__(self) -> bool:
        raise TypeError("this is only known when the kernel runs; use `where` or `when`")

    def __getitem__(self, which: slice) -> "Value":
        """Some of the lanes."""
        return _shuffled(self, self, range(self.lanes)[which])

    @property
    def lanes(self) -> int:
        """0 for a scalar."""
        return getattr(self.code.type, "count", 0)

    @property
    def element(self) -> Any:
        return getattr(self.code.type, "element", self.code.type)

    @property
    def is_real(self) -> bool:
        return self.element in (SINGLE, DOUBLE)


def kind_of(element: Any, lanes: int) -> Any:
    return ir.VectorType(element, lanes) if lanes else element


def converted(x: Any, element: Any, lanes: int) -> Value:
    """A value or a plain number in this type."""
    if not isinstance(x, Value):
        x = Value(element(float(x) if element in (SINGLE, DOUBLE) else x))
    if x.element != element:
        widens = _RISING.index(element) > _RISING.index(x.element)
        if element in (SINGLE, DOUBLE):
            of_whole = "uitofp" if x.element == FLAG else "sitofp"
            how = ("fpext" if widens else "fptrunc") if x.is_real else of_whole
        else:
            of_whole = ("zext" if x.element == FLAG else "sext") if widens else "trunc"
            how = "fptosi" if x.is_real else of_whole
        x = Value(getattr(now.builder, how)(x.code, kind_of(element, x.lanes)))
    if lanes and not x.lanes:
        one = Value(now.builder.insert_element(kind_of(element, 1)(None), x.code, INT32(0)))
        x = _shuffled(one, one, [0] * lanes)
    return x


def alike(*numbers: Any) -> list[Value]:
    """All in one type."""
    values = [x for x in numbers if isinstance(x, Value)]
    element = max((x.element for x in values), key=_RISING.index, default=INT64)
    if element == FLAG and len(values) < len(numbers):
        element = INT64
    lanes = max((x.lanes for x in values), default=0)
    return [converted(x, element, lanes) for x in numbers]


def where(condition: Any, then: Any, otherwise: Any) -> Any:
    then, otherwise = alike(then, otherwise)
    codes = [converted(x, x.element, condition.lanes).code for x in (then, otherwise)]
    return Value(now.builder.select(condition.code, *codes))


def smaller(a: Any, b: Any) -> Any:
    """`a` if either is NaN, and likewise below."""
    return where(b < a, b, a)


def larger(a: Any, b: Any) -> Any:
    return where(b > a, b, a)


def zero_like(x: Value) -> Any:
    return converted(0, x.element, x.lanes)


def call(name: str, *numbers: Any) -> Any:
    """One of LLVM's functions of real numbers, such as `sqrt` or `pow`."""
    codes = [x.code for x in alike(*numbers)]
    return Value(builtin(f"llvm.{name}.{suffix_of(codes[0].type)}", codes[0].type, *codes))


def builtin(name: str, result: Any, *codes: Any) -> Any:
    kind = ir.FunctionType(result, [code.type for code in codes])
    return now.builder.call(cgutils.get_or_insert_function(now.builder.module, kind, name), codes)


def suffix_of(kind: Any) -> str:
    if isinstance(kind, ir.VectorType):
        return f"v{kind.count}{kind.element.intrinsic_name}"
    return str(kind.intrinsic_name)


def total(x: Any) -> Any:
    """The sum of the lanes."""
    while x.lanes > 1:
        x = x[: x.lanes // 2] + x[x.lanes // 2 :]
    return Value(now.builder.extract_element(x.code, INT32(0))) if x.lanes else x


def interleaved(a: Value, b: Value) -> Any:
    """A vector of twice the length: a[0], b[0], a[1], and so on."""
    return _shuffled(a, b, [i // 2 + i % 2 * a.lanes for i in range(2 * a.lanes)])


def transposed(rows: list[Any]) -> list[Any]:
    """The columns of a square of vectors."""
    half = len(rows) // 2
    for _ in range(half.bit_length()):
        zipped = [interleaved(a, b) for a, b in zip(rows[:half], rows[half:], strict=True)]
        rows = [part for both in zipped for part in (both[: 2 * half], both[2 * half :])]
    return rows


def _shuffled(a: Value, b: Value, lanes: Sequence[int]) -> Value:
    return Value(now.builder.shuffle_vector(a.code, b.code, constants(*lanes)))


@cache
def constants(*numbers: int) -> Any:
    return kind_of(INT32, len(numbers))(list(numbers))
