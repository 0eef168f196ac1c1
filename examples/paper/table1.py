"""The paper's Table 1: the best relative error in 60 steps, the mean of 30 runs at 1% noise."""

import numpy as np

import deblur
from deblur.study import problems

METHODS = ("tsvd", "tikhonov", "gmres")
# For each method in turn: the published value at the smaller kP, then at the larger.
PUBLISHED = {
    (problems.baart, (9, 39), 0.1579): {
        "none": (0.0472, 0.0472, 0.0675, 0.0675, 0.3095, 0.3095),
        "M1": (0.0221, 0.1674, 0.0240, 0.1793, 0.0185, 0.1565),
        "M2": (0.1669, 0.1243, 0.1773, 0.1309, 0.1584, 0.1252),
        "M3": (0.0456, 0.0613, 0.0670, 0.0675, 0.0450, 0.0613),
        "M4": (0.0170, 0.0457, 0.0243, 0.0684, 0.0170, 0.0416),
    },
    (problems.heat, (20, 50), 0.0921): {
        "none": (0.6587, 0.6587, 0.5677, 0.5677, 1.0584, 1.0584),
        "M1": (1.0296, 0.3607, 1.0296, 0.3617, 1.0296, 0.3614),
        "M2": (1.0296, 0.3639, 1.0119, 0.3044, 1.0296, 0.3639),
        "M3": (1.0747, 1.0747, 1.0747, 1.0747, 1.0747, 1.0747),
        "M4": (1.0747, 1.0747, 1.0747, 1.0375, 1.0747, 1.0747),
    },
}


def cell(posed, published, method, **options):
    b, noise = map(np.array, zip(*(posed.noisy(0.01, seed) for seed in range(30)), strict=True))
    noise = noise if method in ("tsvd", "tikhonov") else None  # GMRES and LSQR never stop early
    run = deblur.solve(
        posed.A, b, method=method, noise_norm=noise, iterations=60, x_true=posed.x, **options
    )
    best = np.nanmin(run.errors, axis=1)
    gap = abs(best.mean() - published)
    mark = " " if gap <= 0.2 * published else "~" if gap <= best.std() else "!"
    return f"{best.mean():.3f} ({published:.3f}){mark}"


print("ours (published); ~ within the spread between runs but not within 20%; ! not reproduced")
for (problem, kps, lsqr), rows in PUBLISHED.items():
    posed, columns = problem(), [(method, kp) for method in METHODS for kp in kps]
    print(f"\n{problem.__name__:6}", *(f"{f'{method}, kP {kp}':15}" for method, kp in columns))
    for name, values in rows.items():
        pairs = zip(values, columns, strict=True)
        print(
            f"{name:6}",
            *(f"{cell(posed, v, method, precond=name, kp=kp):15}" for v, (method, kp) in pairs),
        )
    print("lsqr  ", cell(posed, lsqr, "lsqr"))
