"""Text tables, as spreadsheets, editors and other programs save them."""

import csv
import itertools
import math
import re
from collections.abc import Callable
from pathlib import Path

import numpy as np
from charset_normalizer import from_bytes

from deblur.errors import InputError, warn_about
from deblur.files.atomic import Output
from deblur.files.picture import Picture
from deblur.files.request import Request

Rows = dict[int, list[str]]  # the cells of each line, by its number
Doubt = Callable[[str], object]

_ENCODINGS = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "cp1252", "latin_1"]
_NUMBER = re.compile(r"[-+]?(([0-9]+(\.[0-9]*)?|\.[0-9]+)([ed][-+]?[0-9]+)?|nan|inf)", re.I)
_WHOLE = re.compile(r"[-+]?[0-9]+")
_GROUPED = {
    ",": re.compile(r"[-+]?[1-9][0-9]{0,2}(,[0-9]{3})+(\.[0-9]+)?"),
    ".": re.compile(r"[-+]?[1-9][0-9]{0,2}(\.[0-9]{3})+(,[0-9]+)?"),
}
_SHEET_ERROR = re.compile(r"#(N/A|NV\b|[A-Z/0]+[!?])")  # such as #DIV/0!, which is no comment
_COMMENT = re.compile(rf"(^\s*(%|//)|(^|\s)(?!{_SHEET_ERROR.pattern})#).*")
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\x1a")) | {0x2212: "-", 0xA0: " ", 0x202F: " "}


def read_table(path: Path, request: Request) -> Picture:
    request.admit([path.stat().st_size // 32], 256)
    values = parse(decoded(path.read_bytes()), lambda text: warn_about(path, text))
    request.admit(values.shape, 0)
    return Picture(values)


def write_table(output: Output, picture: Picture, note: str) -> None:
    """Floats keep their decimal point, so that no row of them passes for labels."""
    delimiter = {".csv": ",", ".tsv": "\t"}.get(output.path.suffix.lower(), " ")
    with output.open() as file:
        for row in np.atleast_2d(picture.data):
            file.write(f"{delimiter.join(map(repr, row.tolist()))}\n".encode())


def decoded(raw: bytes) -> str:
    """The library ranks its readings as prose. A table's is the one that is richest in digits."""
    readings = map(str, from_bytes(raw, cp_isolation=_ENCODINGS, threshold=math.inf))
    return max(readings, key=lambda text: sum(map(text.count, "0123456789")) / (len(text) + 1))


def parse(text: str, doubt: Doubt = lambda text: None) -> np.ndarray:
    """The numbers as a 2-D array, without comments, titles and labels. `doubt` hears each guess."""
    lines = {
        number: line
        for number, whole in enumerate(text.translate(_INVISIBLE).splitlines(), start=1)
        if (line := _COMMENT.sub("", whole)).strip(' \t,;"')
    }
    if not lines:
        raise InputError("it holds no numbers")
    delimiter = _delimiter(list(lines.values()))
    rows = {number: _cells(line, delimiter, number) for number, line in lines.items()}
    rows = _with_plain_numbers(rows, delimiter, doubt)
    rows = _without_labels(_without_margin(rows), doubt)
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
    array = np.array(values)
    if other := _other_reading(array, list(rows), delimiter):
        doubt(f"it was read as one plane of {len(array)} x {array.shape[1]}, but may be {other}")
    return array


def _other_reading(array: np.ndarray, lines: list[int], delimiter: str | None) -> str | None:
    """What else a table of this form can be."""
    height, width = array.shape
    gaps = np.flatnonzero(np.diff(lines) > 1) + 1
    blocks = set(np.diff([0, *gaps, height]))
    if len(gaps) and len(blocks) == 1 and blocks != {1}:
        return f"a stack of {len(gaps) + 1} slices; save a stack as .npy, .mat or .tif"
    if width == 3 and height >= 9:
        across, down = (len(set(column)) for column in array.T[:2])
        if min(across, down) > 2 and across * down == height:
            return "a list of x, y and value; save it with a line for each row"
    if width == 2 and height > 2 and delimiter == "," and not array[:, 0].any():
        return "one column with decimal commas; save it with decimal points"
    return None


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
    cells = [cell.strip().strip('"') for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _with_plain_numbers(rows: Rows, delimiter: str | None, doubt: Doubt) -> Rows:
    """With decimal points, and without the marks that group thousands."""
    mark = _thousands_mark([cell for row in rows.values() for cell in row], delimiter, doubt)

    def plain(cell: str) -> str:
        if mark and _GROUPED[mark].fullmatch(cell):
            cell = cell.replace(mark, "")
        return cell.replace(",", ".")

    return {number: list(map(plain, row)) for number, row in rows.items()}


def _thousands_mark(cells: list[str], delimiter: str | None, doubt: Doubt) -> str | None:
    """In 2,400 the comma may be either kind. The other cells, such as 0,25 or 900, tell which."""
    for mark, grouped in _GROUPED.items():
        marked = [cell for cell in cells if mark in cell and _NUMBER.match(cell)]
        if not marked or not all(map(grouped.fullmatch, marked)):
            continue
        if any(cell.count(",") + cell.count(".") > 1 for cell in marked):
            return mark
        if not any(mark not in cell and _NUMBER.match(cell) for cell in cells):
            continue  # all cells are alike, so either reading gives the same PSF
        groups = (mark == ".") == (delimiter == ";")  # semicolons go with decimal commas
        if groups or mark == ",":
            reading = marked[0].replace(mark, "" if groups else ".")
            doubt(f"{marked[0]} was read as {reading}; save the table without thousands marks")
        if groups:
            return mark
    return None


def _without_margin(rows: Rows) -> Rows:
    """Drop empty first columns, and title lines but for one that may name the columns."""
    numbers, width = list(rows), len(rows[max(rows)])
    titles = list(itertools.takewhile(lambda n: _is_title(rows[n], width), numbers[:-1]))
    body = numbers[len(titles) :]
    blank = min(next((i for i, cell in enumerate(rows[n]) if cell), 0) for n in body)
    cornered = [n for n in titles if _has_empty_corner(rows[n][blank:], width - blank)]
    return {number: rows[number][blank:] for number in (cornered or titles)[-1:] + body}


def _has_empty_corner(head: list[str], width: int) -> bool:
    return len(head) == width and not head[0] and all(head[1:])


def _is_title(cells: list[str], width: int) -> bool:
    """A row of the table's width with some numbers in it is data with a typo, and no title."""
    if any(map(_SHEET_ERROR.match, cells)) or set(cells) == {"NA"}:
        return False
    numbers = [bool(_NUMBER.fullmatch(cell)) for cell in cells if cell]
    if not any(numbers):
        return True
    return not numbers[0] and len(cells) != width and 2 * sum(numbers) <= len(numbers) + 1


def _without_labels(rows: Rows, doubt: Doubt) -> Rows:
    """Drop the names and numbers of rows and columns that R, pandas and spreadsheets add."""
    (_, head), *rest = rows.items()
    if not rest:
        return rows
    body, width = dict(rest), len(rest[-1][1])
    named = _is_title(head, width)
    if _has_empty_corner(head, width) and ((named and width > 2) or _is_index(head[1:], body)):
        return _without_first_column(body)
    if head and head == [f"V{i}" for i in range(1, width)]:  # R's write.table has no corner
        return _without_first_column(body)
    rows = body if named else rows
    if not named and _guess_labels("row", head, body, len(body) == width, doubt):
        rows = body
    others = _without_first_column(rows)
    if _guess_labels("column", _first_column(rows), others, len(rows) == width - 1, doubt):
        rows = others
    return rows


def _is_index(head: list[str], body: Rows) -> bool:
    """Otherwise the empty corner may be a missing value."""
    return _counts(head) and (head[0] in ("0", "1") or _counts(_first_column(body)))


def _guess_labels(what: str, cells: list[str], rest: Rows, square: bool, doubt: Doubt) -> bool:
    """Cells that count are labels, given two signs: their start, decimals, and a square rest."""
    if len(cells) < 3 or not _counts(cells):
        return False
    decimals = not all(_WHOLE.fullmatch(cell) for row in rest.values() for cell in row)
    usual_start, like_no_tap = cells[0] in ("0", "1"), int(cells[0]) <= 0
    labels = (decimals and (usual_start or square)) or (square and like_no_tap)
    if labels:
        verdict = f"was dropped as labels; if it is data, write its {cells[0]} as {cells[0]}.0"
    else:
        verdict = "was kept as data; if it is labels, delete it"
    doubt(f"the first {what} counts {', '.join(cells[:3])}, and {verdict}")
    return labels


def _counts(cells: list[str]) -> bool:
    """Whether they are whole numbers that rise by 1, such as an index or a coordinate."""
    if len(cells) < 2 or not re.fullmatch("-?[0-9]{1,6}", cells[0]):
        return False
    return cells == [str(int(cells[0]) + i) for i in range(len(cells))]


def _first_column(rows: Rows) -> list[str]:
    return [cells[0] if len(cells) > 1 else "" for cells in rows.values()]


def _without_first_column(rows: Rows) -> Rows:
    return {number: cells[1:] for number, cells in rows.items()}
