"""The error and residual histories on baart and heat, and the quantities behind the kP rules."""

from itertools import pairwise
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import deblur
from deblur.study import problems

Path("out").mkdir(exist_ok=True)
criteria = Figure(figsize=(10, 7), layout="constrained")
for (problem, kp), (left, right) in zip(
    ((problems.baart, 9), (problems.heat, 60)), criteria.subplots(2, 2), strict=True
):
    posed, name = problem(), problem.__name__
    b, noise = posed.noisy(0.01)
    figure = Figure(figsize=(14, 10), layout="constrained")
    for method, (errors, residuals, solutions) in zip(
        ("gmres", "tikhonov", "tsvd"), figure.subplots(3, 3), strict=True
    ):
        options = {"method": method, "kp": kp, "noise_norm": None if method == "gmres" else noise}
        for precond in ("none", "M1", "M2", "M3", "M4"):
            run = deblur.solve(
                posed.A, b, precond=precond, iterations=60, x_true=posed.x, **options
            )
            steps = np.arange(1, run.steps + 1)
            errors.semilogy(steps, run.errors, ".-", label=precond)
            residuals.semilogy(steps, run.residuals / np.linalg.norm(b), ".-")
            best = int(run.errors.argmin()) + 1
            solutions.plot(deblur.solve(posed.A, b, precond=precond, iterations=best, **options).x)
        errors.set(
            title=f"{name}, {method}, kP {kp}: relative error", xlabel="step", ylim=(0.01, 10)
        )
        errors.legend()
        residuals.set(title="relative residual", xlabel="step")
        solutions.plot(posed.x, "k--")
        solutions.set(
            title="best iterates, and the solution", ylim=np.multiply([-0.5, 1.5], posed.x.max())
        )
    figure.savefig(f"out/paper_{name}.png", dpi=80)

    H = deblur.arnoldi(posed.A, b, 60).hessenberg
    values = [np.linalg.svd(H[: k + 1, :k], compute_uv=False) for k in range(1, H.shape[1] + 1)]
    products = [now[0] * after[-1] for now, after in pairwise(values)]
    for axes, rule, curve, level in (
        (left, "subdiagonal", np.diag(H, -1), 1e-4),
        (right, "singular", products, 1e-10),
    ):
        chosen = deblur.solve(posed.A, b, precond="M1", kp=rule, iterations=1).kp
        axes.semilogy(np.arange(1, len(curve) + 1), curve, ".-")
        axes.axhline(level, color="grey", linestyle="--")
        axes.set(title=f"{name}: the {rule} rule gives kP = {chosen}", xlabel="k")
        print(axes.get_title())
criteria.savefig("out/paper_kp.png", dpi=80)
print("Wrote out/paper_baart.png, out/paper_heat.png and out/paper_kp.png")
