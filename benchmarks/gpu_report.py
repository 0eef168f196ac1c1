"""The figures of `gpu.py`: against the aims, as a table, and as a plot."""

from typing import NamedTuple

from common import print_table
from gpu_works import ARNOLDI, DEFAULT, LONG_GMRES

_HEADINGS = {
    "work": "work",
    "side": "picture side",
    "batch": "pictures",
    "ms": "ms",
    "times the CPU": "times as fast as the CPU",
    "share of bandwidth": "share of memory bandwidth",
    "peer": "other library",
    "times the peer": "times as fast as that",
    "differs by": "differs from the CPU by",
    "error": "failure",
}


class Aim(NamedTuple):
    """For an H100, in float32."""

    case: tuple[str, int, int]  # work, side and batch
    key: str
    form: str
    wanted: str


AIMS = (
    Aim((LONG_GMRES, 1024, 1), "ms", "{:.1f} ms", "10 ms"),
    Aim((DEFAULT, 1024, 1), "ms", "{:.1f} ms", "15 ms"),
    Aim((ARNOLDI, 1024, 16), "share of bandwidth", "{:.0%} of the memory bandwidth", "70%"),
)


def title(work, side, batch):
    return f"{work}, {'one picture' if batch == 1 else f'{batch} pictures'} of {side}²"


def against_aims(rows):
    """A line for each aim. A wrong result has no figure."""
    right = {(row["work"], row["side"], row["batch"]): row for row in rows if row["agrees"]}
    lines = []
    for case, key, form, wanted in AIMS:
        found = form.format(right[case][key]) if case in right else "not measured"
        lines.append(f"{title(*case)}: {found} (the aim on an H100 is {wanted})")
    return lines


def show_table(rows):
    keys = [key for key in _HEADINGS if any(key in row for row in rows)]
    print_table([{_HEADINGS[key]: row.get(key, "") for key in keys} for row in rows])


def save_plot(path, rows, card):
    """A line for each work, with a colour for each side and a mark for each size of batch."""
    from matplotlib.figure import Figure

    works = list(dict.fromkeys(row["work"] for row in rows))
    sides, batches = (sorted({row[key] for row in rows}) for key in ("side", "batch"))
    figure = Figure(figsize=(12, 1.5 + 0.3 * len(works)), layout="constrained")
    axes = figure.add_subplot(xscale="log", xlabel="times as fast as the CPU", title=f"On {card}")
    for side, batch in sorted({(row["side"], row["batch"]) for row in rows}):
        own = [r for r in rows if (r["side"], r["batch"]) == (side, batch) and r["agrees"]]
        axes.plot(
            [row["times the CPU"] for row in own],
            [works.index(row["work"]) for row in own],
            "os^Dv"[batches.index(batch)],
            color=f"C{sides.index(side)}",
            label=f"{batch} of {side} × {side}",
        )
    failed = {row["work"] for row in rows if not row["agrees"]}
    axes.set_yticks(range(len(works)), [f"{w} (failed)" if w in failed else w for w in works])
    axes.set_ylim(len(works) - 0.5, -0.5)
    axes.xaxis.set_major_formatter("{x:g}")
    axes.xaxis.set_minor_formatter("")
    axes.set_xlim(min(0.1, axes.get_xlim()[0]), max(10, axes.get_xlim()[1]))
    axes.axvline(1, color="black")
    axes.grid(alpha=0.4)
    figure.legend(loc="outside right upper", title="pictures")
    figure.savefig(path, dpi=90)
