"""The FFT along the rows of real planes, and down the columns of complex ones.

A task stages a few rows or columns in the cache, and does all its work on them there. A complex
array comes as pairs of real numbers.
"""

from collections.abc import Iterator
from typing import Any

from deblur.backend.loops import kernel
from deblur.backend.loops.arrays import Lanes, Memory
from deblur.backend.loops.butterflies import Complex, Plan, Sequences, transform
from deblur.backend.loops.flow import Tasks, lanes, steps, when
from deblur.backend.loops.simd import interleaved, smaller, transposed, where

Band = tuple[Any, Any, Any]  # a plane, a first row in it, and the last row that any band has


def _room(like: Memory, length: Any) -> Sequences:
    return Sequences(like.scratch(length, 2, like.lanes))


def _bands(tasks: Tasks, planes: Memory) -> Iterator[Band]:
    """Two real rows go as one complex row. They share their rounding, so both are of a plane."""
    rows = 2 * planes.lanes
    count = (planes.shape[1] + rows - 1) // rows
    for task in tasks:
        yield task // count, task % count * rows, planes.shape[1] - 1


def _rows_of(planes: Memory, band: Band, part: Any) -> list[Memory]:
    """Those that make up the real part, or the imaginary. The last row may be repeated."""
    plane, top, last = band[0], band[1] + part * planes.lanes, band[2]
    return [planes.after((plane, smaller(top + k, last), 0)) for k in range(planes.lanes)]


def _read_band(planes: Memory, band: Band, work: Sequences) -> None:
    for part in steps(0, 2):
        rows = _rows_of(planes, band, part)
        for i in lanes(0, planes.shape[2], planes):
            own = work.after(i.start)
            for k, column in enumerate(transposed([row[i] for row in rows])):
                own.set_part(k, part, column)


def _write_band(staged: Sequences, planes: Memory, band: Band) -> None:
    for part in steps(0, 2):
        rows = _rows_of(planes, band, part)
        for i in lanes(0, planes.shape[2], planes):
            columns = [staged.after(i.start).part(k, part) for k in range(planes.lanes)]
            for row, values in zip(rows, transposed(columns), strict=True):
                row[i] = values


def _untangle(work: Sequences, plan: Plan, width: Any, out: Sequences) -> None:
    """The half spectra of the two real rows, from the spectrum of the complex one."""
    for k in steps(0, width // 2 + 1):
        own, mirrored = work[plan.places[k]], work[plan.places[width - k]]
        out[2 * k], out[2 * k + 1] = (
            (own + mirrored).scaled(0.5),
            (own - mirrored).over_i().scaled(0.5),
        )


def _tangle(halves: Sequences, width: Any, out: Sequences) -> None:
    """The other way, with the parts swapped for the inverse transform."""
    for k in steps(0, width // 2 + 1):
        is_real, real, imag = (k == 0) | (2 * k == width), halves[2 * k], halves[2 * k + 1]
        of_first, of_second = (where(is_real, 0, part) for part in (imag.real, imag.imag))
        out[k] = Complex(real.imag + of_first, real.real - of_second)
        out[width - k] = Complex(real.imag - of_first, real.real + of_second)


@kernel
def transform_rows(tasks: Tasks, x: Memory, table: Any, inverse: Any, out: Memory) -> None:
    """The rows of (planes, height, width), to half spectra or back. A task is a band of rows.

    Only as many rows and columns are written as `out` has.
    """
    plan = Plan(*table)
    width = plan.turns.shape[0]
    room = width + 2 + x.lanes
    work = _room(x, 2 * room)
    staged, scale = work.after(room), 1 / (x.zero(0) + width)
    for band in _bands(tasks, out):
        _read_band(x, band, work.after(inverse * room))
        with when(inverse):
            _tangle(staged, width, work)
        transform(work, plan)
        with when(inverse):
            for k in steps(0, width):
                value = work[plan.places[k]].scaled(scale)
                staged[k] = Complex(value.imag, value.real)
        with when(~inverse):
            _untangle(work, plan, width, staged)
        _write_band(staged, out, band)


@kernel
def transform_columns(
    tasks: Tasks, pairs: Memory, table: Any, inverse: Any, responses: Memory, each: int
) -> None:
    """In place, on (planes, height, width). A task is a strip of columns.

    If there are `responses`, it multiplies by them and transforms back. They are real or complex,
    and take turns, each for a run of `each` planes.
    """
    plan, (_, height, width), wide = Plan(*table), pairs.shape, 2 * pairs.lanes
    filters, strips = responses.size > 0, (width + wide - 1) // wide
    work = _room(pairs, 2 * height)
    result, ends_swapped = work.after(filters * height), filters | inverse
    scale = 1 / (pairs.zero(0) + where(ends_swapped, height, 1))

    def columns(strip: Any, parts: int) -> Iterator[Lanes]:
        start, step = strip * parts * pairs.lanes, parts * pairs.lanes
        return lanes(start, smaller(start + step, width // 2 * parts), pairs, parts)

    def multiply(strip: Any, response: Any, parts: int) -> None:
        for i in columns(strip, parts):
            for k in steps(0, height):
                value, factor = work[plan.places[k]], responses[response, k, i]
                responses.prefetch((response, k, i + i.count))
                product = value * Complex.of(factor) if parts == 2 else value.scaled(factor)
                result[k] = Complex(product.imag, product.real)

    for task in tasks:
        plane, strip = task // strips, task % strips
        for i in columns(strip, 2):
            for y in steps(0, height):
                value = Complex.of(pairs[plane, y, i])
                pairs.prefetch((plane, y, i + wide))
                work.set_part(y, inverse, value.real)
                work.set_part(y, ~inverse, value.imag)
        for is_back in steps(0, 1 + filters):
            for parts in (1, 2):
                with when((is_back > 0) & (2 * responses.shape[2] == parts * width)):
                    multiply(strip, plane // each % responses.shape[0], parts)
            transform(work.after(is_back * height), plan)
        for i in columns(strip, 2):
            for y in steps(0, height):
                real, imag = (result.part(plan.places[y], p) for p in (ends_swapped, ~ends_swapped))
                pairs[plane, y, i] = scale * interleaved(real, imag)
