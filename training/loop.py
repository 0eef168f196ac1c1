"""The training loop. Each process makes its own examples, and they add up their gradients."""

import math
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import torch
from torch import distributed, multiprocessing

from deblur.backend import threads
from deblur.files.atomic import replacing
from training import model, winograd
from training.examples import Example, batches
from training.optimizer import Optimizer

_PIXELS = 16 * 96**2  # in a step, for all processes together
_SIDES = 96, 96, 96, 96, 160  # of the examples, step by step. Long PSFs and borders need room
_WARMING = 200  # steps
_STEADY = 0.15  # of the steps have the full rate; then it falls evenly to zero
_AVERAGED = 0.15  # of the steps, at the end. Each one's weights lean toward its latest examples
_STEEPEST = 30  # a longer gradient is shortened to this
_BETWEEN_CHECKPOINTS = 250  # steps


@dataclass(frozen=True)
class Run:
    photographs: list[Path]
    checkpoint: Path
    output: Path
    steps: int = 51_000
    device: str = "cpu"
    processes: int = 1


def train(run: Run) -> None:
    if run.device != "cpu" and not torch.cuda.is_available():
        raise ValueError(f"PyTorch cannot use the device {run.device}")
    for path in (run.checkpoint, run.output):
        path.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory() as folder:
        multiprocessing.spawn(_work, (run, Path(folder, "meeting").as_uri()), run.processes)


def export(weights: model.Weights, path: Path) -> None:
    arrays = {name: one.detach().cpu().numpy().astype(np.float16) for name, one in weights.items()}
    with replacing(path) as output, output.open() as file:
        np.savez_compressed(file, allow_pickle=False, **arrays)


def fold_in(mean: model.Weights, weights: model.Weights, done: int, steps: int) -> None:
    """Keep `mean` that of the run's last steps so far. Before those, it follows the weights."""
    count = max(done - round((1 - _AVERAGED) * steps), 1)
    for name, one in mean.items():
        one.lerp_(weights[name].detach(), 1 / count)


def _work(rank: int, run: Run, meeting: str) -> None:
    distributed.init_process_group("gloo", meeting, world_size=run.processes, rank=rank)
    torch.set_flush_denormal(True)
    with threads.limit(1), threads.serial_blas:
        Trainer(run, rank).finish()
    distributed.destroy_process_group()


class Trainer:
    """Goes on from the run's checkpoint, if there is one."""

    def __init__(self, run: Run, rank: int) -> None:
        self._run, self._rank = run, rank
        saved = torch.load(run.checkpoint, run.device) if run.checkpoint.exists() else {}
        first = saved.get("weights") or model.first_weights(seed=0)
        self._weights = {name: one.to(run.device).requires_grad_() for name, one in first.items()}
        self._mean = saved.get("mean") or {
            name: one.detach().clone() for name, one in self._weights.items()
        }
        self._optimizer = Optimizer(self._weights)
        self._done, self._seconds = saved.get("done", 0), saved.get("seconds", 0.0)
        if saved:
            self._optimizer.state = saved["optimizer"]
        rng = np.random.default_rng([rank, self._done])
        self._batches = {
            side: batches(rng, run.photographs, math.ceil(_PIXELS / side**2 / run.processes), side)
            for side in set(_SIDES)
        }

    def finish(self) -> None:
        run = self._run
        while self._done < run.steps:
            start, steps = time.perf_counter(), min(_BETWEEN_CHECKPOINTS, run.steps - self._done)
            gain = -np.mean([self._step() for _ in range(steps)])
            self._seconds += time.perf_counter() - start
            if self._rank == 0:
                self._save()
                hours = self._seconds / 3600
                print(
                    f"step {self._done} of {run.steps}, {hours:.2f} h: {gain:+.3f} dB", flush=True
                )
        if self._rank == 0:
            export(self._mean, run.output)
            print(f"wrote {run.output}")

    def _step(self) -> float:
        """It returns the loss."""
        run, weights = self._run, list(self._weights.values())
        arrays = next(self._batches[_SIDES[self._done % len(_SIDES)]])
        batch = Example(*(torch.from_numpy(one).to(run.device) for one in arrays))
        filtering = winograd.Filter.apply if run.device == "cpu" else model.filtered
        loss = model.loss(model.restored(self._weights, batch, filtering), batch).mean()
        gradient = torch.cat([one.flatten() for one in torch.autograd.grad(loss, weights)])
        gradient = torch.nan_to_num(gradient * (_STEEPEST / gradient.norm()).clip(max=1))
        distributed.all_reduce(gradient)
        parts = (gradient / run.processes).split([one.numel() for one in weights])
        gradients = dict(zip(self._weights, parts, strict=True))
        remaining = (1 - self._done / run.steps) / (1 - _STEADY)
        self._done += 1
        self._optimizer.step(gradients, min(self._done / _WARMING, 1, remaining))
        fold_in(self._mean, self._weights, self._done, run.steps)
        return loss.item()

    def _save(self) -> None:
        state = {"weights": self._weights, "mean": self._mean, "optimizer": self._optimizer.state}
        with replacing(self._run.checkpoint) as output, output.open() as file:
            torch.save(state | {"done": self._done, "seconds": self._seconds}, file)
