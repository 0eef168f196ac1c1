"""The error and the residual at each step, drawn side by side as in the paper's figures."""

from typing import Any, BinaryIO

from matplotlib.figure import Figure
from matplotlib.ticker import LogFormatter, MaxNLocator

from deblur.study.comparison import Comparison, Entry

_MARKERS = "os^vDPX"  # seven of these and ten colours tell 70 runs apart
_LEGEND_COLUMNS = 5


def save_convergence(comparison: Comparison, file: BinaryIO, suffix: str) -> None:
    """For a comparison with a truth, and at least one run that has a history."""
    runs = comparison.runs_with_history
    legend_rows = -(-(len(runs) + 2) // _LEGEND_COLUMNS)
    figure = Figure(figsize=(12, 4.8 + 0.3 * legend_rows), layout="constrained")
    left, right = figure.subplots(1, 2)
    _plot(left, runs, [run.errors for run in runs])
    left.set(title="Error", ylabel="‖x − truth‖ / ‖truth‖")
    plot_residuals(right, runs)
    handles = right.get_legend_handles_labels()[0]
    if error := comparison.entries[0].scores.get("error"):
        handles.append(left.axhline(error, color="black", linestyle=":", label="the input's error"))
    figure.legend(handles=handles, loc="outside lower center", ncols=_LEGEND_COLUMNS, fontsize=11)
    figure.savefig(file, format=suffix[1:].lower(), dpi=100)


def plot_residuals(axes: Any, runs: list[Entry]) -> None:
    _plot(axes, runs, [run.residuals for run in runs])
    axes.axhline(1, color="black", linestyle="--", label="noise level")
    axes.set(title="Residual", ylabel="‖b − A x‖ / τδ")


def _plot(axes: Any, runs: list[Entry], histories: list[list[float]]) -> None:
    for i, (run, history) in enumerate(zip(runs, histories, strict=True)):
        style = {"color": f"C{i % 10}", "marker": _MARKERS[i % len(_MARKERS)], "fillstyle": "none"}
        axes.semilogy(range(1, len(history) + 1), history, label=run.full_label, **style)
    axes.set_xlabel("step")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    axes.yaxis.set_major_formatter(_Plain())
    axes.yaxis.set_minor_formatter(_Plain(minor_thresholds=(2, 0.5)))
    axes.grid(alpha=0.3, which="both")


class _Plain(LogFormatter):
    """Labels the ticks that a log axis would, but as 0.06 rather than 6 × 10⁻²."""

    def __call__(self, x: float, pos: int | None = None) -> str:
        return f"{x:g}" if super().__call__(x, pos) else ""
