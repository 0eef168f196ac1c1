"""python -m training.panel FOLDER: fit the panel that weighs the judges of an estimated PSF.

It runs the estimator on simulated shots of the folder's photographs, and learns how wrong each
candidate really was. The panel that ships steers that search, so a second run improves on a first.
"""

import argparse
from functools import partial
from multiprocessing import get_context
from pathlib import Path

import numpy as np

from deblur.backend import host, threads
from deblur.estimate import panel
from deblur.estimate.estimators import ESTIMATORS, estimators_for
from deblur.estimate.frame import Frame
from deblur.estimate.pyramid import STEP
from deblur.estimate.search import search
from deblur.files.atomic import replacing
from deblur.sensor.source import Maps, Source
from deblur.sensor.tone import StatedTone
from deblur.windows import whole
from training.harm import relative_harm, unlikeness
from training.scenes import photographs_in
from training.shots import random_shot

SEED, LEVEL, IS_LAST, HARM, UNLIKENESS, CLUES = *range(5), slice(5, None)  # the columns of a row

_HIDDEN, _STEPS, _BATCH, _RATE, _DECAY = 48, 2500, 512, 4e-3, 0.3
_RISK = 2.5  # too low a harm is this many times as wrong as one too high
_HARMS = 0.03, 4  # beyond these, one harm is as good or as bad as another
_LAST_WEIGHT = 4  # of a candidate of the last stage, on which the answer rests
_NAMED = 0.15  # of the shots are estimated as one kind, which may be the wrong one
_JITTER = 0.25  # in σ of each clue, so that the panel does not learn single shots by heart


def rows_for(photographs: list[Path], seed: int) -> np.ndarray:
    """One for each candidate at each stage of one shot's estimate."""
    rng = np.random.default_rng(seed)
    shot, kind = random_shot(rng, photographs), "auto"
    if rng.random() < _NAMED:
        kind = rng.choice(list(ESTIMATORS))
    frames = np.moveaxis(np.atleast_3d(shot.picture), -1, 0)[None]
    source = Source(frames, Maps(), host(), np.dtype(np.float32))
    with threads.limit(1), threads.serial_blas:
        frame = Frame.of(source, whole(source.space), StatedTone("auto", None, 255))
        stages = search(frame, estimators_for(kind), min(source.space) // 3)
    rows = []
    for index, found in enumerate(stages, 1):
        stage = found.stage
        facts = seed, stage.number, index == len(stages)
        for one, verdict in found.judged:
            pair = one.kernel, shot.psf, STEP**-stage.number
            rows.append([*facts, relative_harm(*pair), unlikeness(*pair), *verdict.clues])
    return np.array(rows)


def fitted(rows: np.ndarray, steps: int = _STEPS) -> dict[str, np.ndarray]:
    import torch
    from torch.nn import functional

    torch.set_num_threads(1)  # more only wait for each other
    torch.manual_seed(0)
    clues = torch.tensor(rows[:, CLUES]).float()
    logs = np.log([rows[:, HARM].clip(*_HARMS), rows[:, UNLIKENESS].clip(0) + 0.02]).T
    truths = torch.tensor(np.column_stack([logs, rows[:, HARM] < panel.HELPFUL])).float()
    odds = torch.tensor(np.where(rows[:, IS_LAST], _LAST_WEIGHT, 1.0))
    sizes = {"first": (clues.shape[1], _HIDDEN), "second": (_HIDDEN, _HIDDEN), "last": (_HIDDEN, 3)}
    layers = {
        name: (torch.randn(inputs + 1, outputs) / inputs**0.5 / 2).requires_grad_()
        for name, (inputs, outputs) in sizes.items()
    }
    weights = layers | {"mean": clues.mean(0), "spread": clues.std(0) + 1e-3}
    optimizer = torch.optim.AdamW(layers.values(), _RATE, weight_decay=_DECAY)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimizer, _RATE, total_steps=steps)
    for chosen in torch.multinomial(odds, steps * _BATCH, True).split(_BATCH):
        jitter = _JITTER * weights["spread"] * torch.randn(_BATCH, clues.shape[1])
        told = panel.weighed(weights, clues[chosen] + jitter)
        errors = functional.smooth_l1_loss(told[:, :2], truths[chosen, :2], reduction="none")
        loss = errors[:, 0] * torch.where(told[:, 0] < truths[chosen, 0], _RISK, 1) + errors[:, 1]
        loss = loss.mean()
        loss += functional.binary_cross_entropy_with_logits(told[:, 2:], truths[chosen, 2:])
        optimizer.zero_grad()
        loss.backward()
        optimizer.step()
        schedule.step()
    return {name: one.detach().numpy().astype(np.float16) for name, one in weights.items()}


def calibration(weights: dict[str, np.ndarray], rows: np.ndarray) -> str:
    """How often each shot's best candidate helped, by the confidence that it was given."""
    rows = rows[rows[:, IS_LAST] > 0]
    told = panel.weighed({n: one.astype(float) for n, one in weights.items()}, rows[:, CLUES])
    order = np.argsort(told[:, 0])
    best = order[np.unique(rows[order, SEED], return_index=True)[1]]
    confidence, helped = 1 / (1 + np.exp(-told[best, 2])), rows[best, HARM] < panel.HELPFUL
    lines = []
    for low, high in ((0, 0.2), (0.2, 0.5), (0.5, 0.8), (0.8, 0.95), (0.95, 1)):
        if (within := (confidence > low) & (confidence <= high)).any():
            figures = (
                f"{confidence[within].mean():.2f} on average, {helped[within].mean():.2f} helped"
            )
            lines.append(f"confidence {low} to {high}: {within.sum()} shots, {figures}")
    return "\n".join(lines)


def main() -> None:
    parser = argparse.ArgumentParser("python -m training.panel", description=__doc__)
    parser.add_argument("folder", type=Path, help="of sharp photographs")
    parser.add_argument("--shots", type=int, default=700, help="a fifth is kept for checking")
    parser.add_argument("--rows", type=Path, default=Path("out/panel"), help="kept, to resume from")
    parser.add_argument("--output", "-o", type=Path, default=panel.SHIPPED)
    given = parser.parse_args()
    files = [given.rows / f"{seed}.npy" for seed in range(given.shots)]
    lacking = [seed for seed, file in enumerate(files) if not file.exists()]
    given.rows.mkdir(parents=True, exist_ok=True)
    with get_context("spawn").Pool(threads.cores()) as pool:
        found = pool.imap(partial(rows_for, photographs_in(given.folder)), lacking)
        for seed, rows in zip(lacking, found, strict=True):
            with replacing(files[seed]) as output, output.open() as file:
                np.save(file, rows)
    rows = np.vstack([one for one in map(np.load, files) if one.size])
    is_kept = rows[:, SEED] % 5 == 0
    weights = fitted(rows[~is_kept])
    print(calibration(weights, rows[is_kept]))
    with replacing(given.output) as output, output.open() as file:
        np.savez_compressed(file, allow_pickle=False, **weights)


if __name__ == "__main__":
    main()
