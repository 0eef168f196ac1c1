"""Text tables, as spreadsheets, editors and other programs save them."""

import codecs
import csv
import re
from pathlib import Path

import numpy as np

from deblur.errors import InputError
from deblur.files.picture import Picture, Request

_NUMBER = re.compile(r"[-+]?(([0-9]+\.?[0-9]*|\.[0-9]+)([ed][-+]?[0-9]+)?|nan|inf)", re.IGNORECASE)
_SHEET_ERROR = re.compile(r"#(N/A|NV\b|[A-Z/0]+[!?])")  # such as #DIV/0!, which is no comment
_COMMENT = re.compile(rf"(^\s*(%|//)|(^|\s)(?!{_SHEET_ERROR.pattern})#).*")
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\x1a")) | {0x2212: "-", 0xA0: " ", 0x202F: " "}


def read_table(path: Path, request: Request) -> Picture:
    request.admit([path.stat().st_size // 32], 256)
    return Picture(parse(decoded(path.read_bytes())))


def write_table(path: Path, picture: Picture, note: str) -> None:
    delimiter = {".csv": ",", ".tsv": "\t"}.get(path.suffix.lower(), " ")
    np.savetxt(path, np.atleast_2d(picture.data), "%.17g", delimiter)


def decoded(raw: bytes) -> str:
    if raw.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return raw.decode("utf-32", "replace")
    if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return raw.decode("utf-16", "replace")
    if b"\0" in raw[:2]:
        return raw.decode("utf-16-le" if raw[0] else "utf-16-be", "replace")
    try:
        return raw.decode()
    except UnicodeDecodeError:
        return raw.decode("cp1252", "replace")


def parse(text: str) -> np.ndarray:
    """The numbers as a 2-D array. Comments, title lines and numbered labels are passed over."""
    lines = {
        number: line
        for number, whole in enumerate(text.translate(_INVISIBLE).splitlines(), start=1)
        if (line := _COMMENT.sub("", whole)).strip(' \t,;"')
    }
    if not lines:
        raise InputError("it holds no numbers")
    delimiter = _delimiter(list(lines.values()))
    rows = {number: _cells(line, delimiter, number) for number, line in lines.items()}
    width = len(rows[max(rows)])
    while len(rows) > 1 and _is_title(rows[min(rows)], width):
        del rows[min(rows)]
    rows = _without_labels(rows)
    first = min(rows)
    for number, cells in rows.items():
        for column, cell in enumerate(cells, start=1):
            if not _NUMBER.fullmatch(cell):
                what = f"{cell[:30]!r} is not a number" if cell else "the cell is empty"
                raise InputError(f"line {number}, column {column}: {what}")
        if len(cells) != len(rows[first]):
            raise InputError(
                f"line {number} has {len(cells)} values, but line {first} has {len(rows[first])}"
            )
    values = [[float(cell.lower().replace("d", "e")) for cell in row] for row in rows.values()]
    return np.array(values)


def _delimiter(lines: list[str]) -> str | None:
    """Judged by the last line, since a title can hold anything. None stands for spaces."""
    last = lines[-1].strip(" ;")
    if ";" in last:
        return ";"
    if "\t" in last.strip():
        return "," if re.search(r",\s", last) else "\t"
    spaced_decimals = re.search(r"[0-9] +[-+]?[0-9]", last) and not re.search(r", ", last)
    return "," if "," in last and not spaced_decimals else None


def _cells(line: str, delimiter: str | None, number: int) -> list[str]:
    line = line.strip(" ;") if delimiter != ";" else line
    try:
        if delimiter:
            cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        else:
            cells = line.split()
    except csv.Error as error:
        raise InputError(f"line {number}: {error}") from None
    cells = [cell.strip().strip('"').replace(",", ".") for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _is_title(cells: list[str], width: int) -> bool:
    """A row of the table's width with some numbers in it is data with a typo, and no title."""
    if any(map(_SHEET_ERROR.match, cells)):
        return False
    numbers = [bool(_NUMBER.fullmatch(cell)) for cell in cells if cell]
    if not any(numbers):
        return True
    return not numbers[0] and len(cells) != width and 2 * sum(numbers) <= len(numbers) + 1


def _without_labels(rows: dict[int, list[str]]) -> dict[int, list[str]]:
    """Drop the row and column numbers that pandas and R add, and a sheet's empty first columns."""

    def counting(cells: list[str]) -> bool:
        counts = ([str(start + i) for i in range(len(cells))] for start in (0, 1))
        return len(cells) > 1 and cells in counts

    while all(len(cells) > 1 and not cells[0] for cells in rows.values()):
        rows = {number: cells[1:] for number, cells in rows.items()}
    head, *body = rows
    if body and rows[head][:1] == [""] and counting(rows[head][1:]):
        return {number: rows[number][1:] for number in body}
    decimals = any("." in cell for number in body for cell in rows[number])
    if decimals and len(rows[head]) > 2 and counting(rows[head]):
        rows = {number: rows[number] for number in body}
    first_column = [cells[0] if len(cells) > 1 else "" for cells in rows.values()]
    if decimals and len(rows) > 2 and counting(first_column):
        rows = {number: cells[1:] for number, cells in rows.items()}
    return rows
