"""The discrete Fourier transform of many sequences at once, one in each lane of a vector.

It works in place, by decimation in frequency: Gentleman and Sande (1966), "Fast Fourier transforms:
for fun and profit". The inverse is the same transform with real and imaginary parts swapped.
"""

import cmath
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from deblur.backend.loops.arrays import Memory
from deblur.backend.loops.flow import Variable, steps, when
from deblur.backend.loops.simd import interleaved

_RADICES = 8, 4, 2, 9, 3, 5, 7, 11


class Plan(NamedTuple):
    """For one length."""

    radices: Any  # of the passes
    turns: Any  # a row for each power of the root of unity: its real and its imaginary part
    places: Any  # where each frequency ends up; and then once more, that of frequency 0


@lru_cache(64)
def plan_for(length: int, dtype: Any) -> Plan | None:
    """None if the length has a large prime factor."""
    radices, rest = [], length
    for radix in _RADICES:
        while rest % radix == 0:
            radices.append(radix)
            rest //= radix
    if rest > 1:
        return None
    angles, places = -2 * np.pi * np.arange(length) / length, np.arange(length).reshape(radices).T
    turns = np.column_stack([np.cos(angles), np.sin(angles)]).astype(dtype)
    return Plan(np.array(radices, np.int64), turns, np.append(places, 0).astype(np.int64))


@dataclass(frozen=True)
class Complex:
    real: Any
    imag: Any

    @classmethod
    def of(cls, pairs: Any) -> "Complex":
        """From a vector in which real and imaginary parts alternate."""
        return cls(pairs[::2], pairs[1::2])

    def pairs(self) -> Any:
        return interleaved(self.real, self.imag)

    def __add__(self, other: "Complex") -> "Complex":
        return Complex(self.real + other.real, self.imag + other.imag)

    def __sub__(self, other: "Complex") -> "Complex":
        return Complex(self.real - other.real, self.imag - other.imag)

    def __mul__(self, other: "Complex | complex") -> "Complex":
        a, b, c, d = self.real, self.imag, other.real, other.imag
        return Complex(a * c - b * d, a * d + b * c)

    def scaled(self, factor: Any) -> "Complex":
        return Complex(factor * self.real, factor * self.imag)

    def over_i(self) -> "Complex":
        return Complex(self.imag, -self.real)


@dataclass(frozen=True)
class Sequences:
    """Each place holds a vector of real parts, and then one of imaginary parts."""

    memory: Memory

    def part(self, place: Any, part: Any) -> Any:
        return self.memory.vector((2 * place + part) * self.memory.lanes)

    def set_part(self, place: Any, part: Any, vector: Any) -> None:
        self.memory[(2 * place + part) * self.memory.lanes] = vector

    def __getitem__(self, place: Any) -> Complex:
        return Complex(self.part(place, 0), self.part(place, 1))

    def __setitem__(self, place: Any, value: Complex) -> None:
        self.set_part(place, 0, value.real)
        self.set_part(place, 1, value.imag)

    def after(self, place: Any) -> "Sequences":
        return Sequences(self.memory.after(2 * place * self.memory.lanes))


def transform(work: Sequences, plan: Plan) -> None:
    """Frequency k ends up at `plan.places[k]`."""
    length, blocks = plan.turns.shape[0], Variable(1)
    for number in steps(0, plan.radices.size):
        for radix in _RADICES:
            with when(plan.radices[number] == radix):
                _pass(work, plan, radix, blocks, length // (blocks * radix))
        blocks.set(blocks * plan.radices[number])


def _pass(work: Sequences, plan: Plan, radix: int, blocks: Any, span: Any) -> None:
    """Split each of the blocks into `radix` blocks of this span."""
    for block in steps(0, blocks):
        for j in steps(0, span):
            own = [work.after((block * radix + q) * span + j) for q in range(radix)]
            first, *others = _dft([one[0] for one in own])
            own[0][0] = first
            for q, value in enumerate(others, start=1):
                turn = plan.turns.after(2 * q * (j * blocks))
                own[q][0] = value * Complex(turn[0], turn[1])


def _dft(x: list[Complex]) -> list[Complex]:
    """Of a few points, written out."""
    n = len(x)
    if n % 2 == 0:
        turned = [_turned(value, k, n) for k, value in enumerate(_dft(x[1::2]))]
        pairs = list(zip(_dft(x[::2]), turned, strict=True))
        return [a + b for a, b in pairs] + [a - b for a, b in pairs]
    # Points j and n - j meet the same cosines, and opposite sines.
    half = range(1, n // 2 + 1)
    sums, gaps = {j: x[j] + x[-j] for j in half}, {j: x[j] - x[-j] for j in half}
    result = [sum(sums.values(), x[0])] * n
    for k in half:
        roots = {j: cmath.exp(2j * cmath.pi * j * k / n) for j in half}
        even = sum((sums[j].scaled(roots[j].real) for j in half), x[0])
        odd, *more = (gaps[j].scaled(roots[j].imag) for j in half)
        odd = sum(more, odd).over_i()
        result[k], result[-k] = even + odd, even - odd
    return result


def _turned(value: Complex, k: int, n: int) -> Complex:
    if k == 0:
        return value
    return value.over_i() if 4 * k == n else value * cmath.exp(-2j * cmath.pi * k / n)
