"""deblur on a GPU, beside deblur on the CPU, cupyx and cuCIM. Writes a table, JSON and a plot."""

import argparse
import json
import time
import traceback
import warnings
from functools import partial
from pathlib import Path

import numpy as np
from common import OUT
from gpu_report import AIMS, against_aims, save_plot, show_table, title
from gpu_works import ALONE, IN_BATCHES, PRECONDITIONERS, peer_of, preconditioned

import deblur
from deblur.backend import fetched, host, select

WORKS = IN_BATCHES | preconditioned(PRECONDITIONERS) | ALONE
SIDES, BATCHES, QUICK_BATCHES = (256, 512, 1024, 2048, 4096), (1, 8, 64), (1, 4)


def seconds(backend, function, repeats):
    """The median time after a warm-up, by the device's events; and the result, on the host."""
    result, times = function(), []
    for _ in range(repeats):
        if backend.asynchronous:
            start, end = backend.xp.cuda.Event(), backend.xp.cuda.Event()
            start.record()
            function()
            end.record()
            end.synchronize()
            times.append(backend.xp.cuda.get_elapsed_time(start, end) / 1e3)
        else:
            began = time.perf_counter()
            function()
            times.append(time.perf_counter() - began)
    return float(np.median(times)), fetched(result)


def bytes_per_second(backend):
    """What a plain pass over memory reaches. The arrays are far larger than any cache."""
    size = min(1 << 27 if backend.asynchronous else 1 << 25, backend.free_bytes() // 16)
    source, target = backend.xp.ones((2, size), np.float32)
    took, _ = seconds(backend, lambda: backend.xp.add(source, 1, out=target)[:1], 5)
    return 2 * source.nbytes / took


def cases(backend, quick, side):
    """Each as (work, side, batch). Those with an aim go first, in case the run is cut short."""
    batched = IN_BATCHES | preconditioned(("C2", "M1") if quick else PRECONDITIONERS)
    small = 256 if backend.asynchronous else 128
    sides, batches = ((small,), QUICK_BATCHES) if quick else (SIDES, BATCHES)
    has_aims = not side and (backend.asynchronous or not quick)
    found = [aim.case for aim in AIMS] if has_aims else []
    for n in (side,) if side else sides:
        found += [(work, n, m) for m in batches for work in batched]
        found += [(work, n, 1) for work in ALONE if side or n <= 2048]
    free = backend.free_bytes()
    return [(work, n, m) for work, n, m in dict.fromkeys(found) if 4 * 45 * m * n * n < free]


class Bench:
    def __init__(self, backend, repeats):
        self.backend, self.repeats, self.bandwidth = backend, repeats, bytes_per_second(backend)
        self._on_cpu = {}

    def row(self, label, side, members):
        """With the figures that it got before any error."""
        row = {"work": label, "side": side, "batch": members, "agrees": False}
        try:
            for figures in self._figures(label, side, members):
                row |= figures
        except Exception as error:
            traceback.print_exc()
            row["error"] = f"{type(error).__name__}: {' '.join(str(error).split())[:200]}"
        return row

    def _figures(self, label, side, members):
        backend, work = self.backend, WORKS[label](side)
        backend.release()  # what earlier rows have left
        batch = backend.asarray(np.broadcast_to(work.picture, (members, *work.picture.shape)))
        took, result = seconds(backend, partial(work.run, work.prepare(batch)), self.repeats)
        yield {"ms": 1e3 * took}
        if work.sweeps:
            yield {"share of bandwidth": work.sweeps * batch.nbytes / took / self.bandwidth}

        if backend is host() and members == 1:  # this run is the CPU's own
            self._on_cpu[label, side] = took, result
        if (label, side) not in self._on_cpu:
            alone = partial(work.run, work.prepare(work.picture[None]))
            self._on_cpu[label, side] = seconds(host(), alone, 1)
        on_cpu, expected = self._on_cpu[label, side]
        gap = float(
            np.linalg.norm(result[-1] - expected[0]) / np.linalg.norm(expected - expected.mean())
        )
        yield {"times the CPU": members * on_cpu / took, "differs by": gap}
        if gap < work.agreement:
            yield {"agrees": True}
        else:
            yield {"error": f"the result differs from the CPU's by {gap:.2g}"}

        if peer := peer_of(label, backend):
            yield {"peer": peer[0]}
            theirs, _ = seconds(backend, partial(peer[1], batch[0]), self.repeats)
            yield {"times the peer": members * theirs / took}


def main(words=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--device", default="cuda")
    parser.add_argument("--quick", action="store_true", help="the aims, and small sizes")
    parser.add_argument("--side", type=int, help="only pictures of this side")
    parser.add_argument("--repeats", type=int, help="timed runs of each row")
    parser.add_argument("--out", type=Path, default=OUT)
    arguments = parser.parse_args(words)
    warnings.simplefilter("ignore", deblur.DeblurWarning)
    try:
        backend, _ = select(arguments.device, None)
    except deblur.InputError as error:
        parser.error(str(error))
    card = backend.description() if backend.asynchronous else "the CPU"
    repeats = arguments.repeats or (1 if arguments.quick and not backend.asynchronous else 5)
    arguments.out.mkdir(parents=True, exist_ok=True)

    rows = []
    with backend.active():
        bench = Bench(backend, repeats)
        record = {"device": card, "bytes per second": bench.bandwidth}
        for case in cases(backend, arguments.quick, arguments.side):
            print(f"timing: {title(*case)}", flush=True)
            rows.append(bench.row(*case))
            if "error" in rows[-1]:
                print(f"FAILED {title(*case)}: {rows[-1]['error']}", flush=True)
            record |= {"aims": against_aims(rows), "rows": rows}
            (arguments.out / "gpu.json").write_text(json.dumps(record, indent=1))  # before a crash

    print(f"\nOn {card}, at {bench.bandwidth / 1e9:.0f} GB/s.", *against_aims(rows), sep="\n")
    print("The times of the CPU and of other libraries are one picture's, times the batch.")
    show_table(rows)
    save_plot(arguments.out / "gpu.png", rows, card)
    return int(any("error" in row for row in rows))


if __name__ == "__main__":
    raise SystemExit(main())
