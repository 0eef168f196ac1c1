"""The paper's two picture experiments: each method's best iterate, and its error history."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import deblur
from deblur.study import problems


def experiment(name, posed, level, method, published):
    b, noise = posed.noisy(level)
    options = {"method": method, "noise_norm": noise if method == "tsvd" else None}
    figure = Figure(figsize=(15, 7), layout="constrained")
    grid, pictures = figure.add_gridspec(2, len(published) + 2), {"exact": posed.x, "blurred": b}
    history = figure.add_subplot(grid[1, :], xlabel="step", ylabel="relative error", yscale="log")
    for precond, value in published.items():
        errors = deblur.solve(posed.A, b, precond=precond, x_true=posed.x, **options).errors
        best = int(errors.argmin()) + 1
        print(
            f"{name}, {method} with {precond}: {errors.min():.3f} at step {best} (paper: {value})"
        )
        pictures[f"{precond}: {errors.min():.3f}"] = deblur.solve(
            posed.A, b, precond=precond, iterations=best, **options
        ).x
        history.plot(np.arange(1, len(errors) + 1), errors, ".-", label=precond)
    history.set_ylim(0.05, 2)
    history.legend()
    for i, (title, image) in enumerate(pictures.items()):
        figure.add_subplot(grid[0, i], title=title, xticks=[], yticks=[]).imshow(
            image, "gray", vmin=0, vmax=1
        )
    figure.savefig(f"out/paper_{name}.png", dpi=80)


Path("out").mkdir(exist_ok=True)
circulants, low_rank = (
    {"none": 0.608, "C1": 0.165, "C2": 0.088, "C3": 0.603},
    {"none": 0.105, "M1": 0.101, "M3": 0.259},
)
experiment("two_directions", problems.two_direction_motion(), 0.02, "gmres", circulants)
experiment("diagonal", problems.diagonal_motion(), 0.005, "tsvd", low_rank)
print("Wrote out/paper_two_directions.png and out/paper_diagonal.png")
