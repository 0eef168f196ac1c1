"""`make gpu-check`: all that needs a real card, with one report in out/gpu-check.txt.

Each stage is a process with a time limit, so that a crash or a hang costs only that stage.
"""

import json
import os
import re
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).resolve().parents[1]
OUT = ROOT / "out"
SHARES = 4  # processes for the tests, most of whose time goes into compiling

_FIND_CARD = """
from deblur.backend import cuda, probe
try:
    print(probe.working_device(None).description())
except cuda.Unavailable as error:
    raise SystemExit(error)
"""


class Stage(NamedTuple):
    name: str
    arguments: list[str]  # of Python
    seconds: float


class Result(NamedTuple):
    name: str
    seconds: float
    lines: list[str]
    failures: list[str]


def share_of_tests(number):
    arguments = ["-m", "pytest", "-q", "-rN", "--tb=short", "-m", "gpu", "tests/gpu"]
    arguments += ["-p", "no:cacheprovider", "-p", "tests.gpu.sharing"]
    return Stage(f"tests-{number + 1}", [*arguments, "--share", str(number), str(SHARES)], 270)


# The three run one after another, and their limits add up to less than ten minutes.
CARD = Stage("card", ["-c", _FIND_CARD], 60)
CHECKS = [Stage("doctor", ["-m", "deblur", "doctor"], 270), *map(share_of_tests, range(SHARES))]
BENCHMARK = Stage("benchmark", ["benchmarks/gpu.py", "--quick", "--out", str(OUT)], 210)


def run(stage):
    log, start = OUT / "gpu-check" / f"{stage.name}.log", time.perf_counter()
    # The Python in use may have plugins for pytest that know nothing of this project.
    settings = os.environ | {"PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1", "PYTHONIOENCODING": "utf-8"}
    command = [sys.executable, "-u", *stage.arguments]
    with log.open("w") as file:
        try:
            status = subprocess.call(
                command, cwd=ROOT, env=settings, stdout=file, stderr=file, timeout=stage.seconds
            )
        except subprocess.TimeoutExpired:
            status = None
    lines = log.read_text("utf-8", "replace").rstrip().splitlines() or ["no output"]
    failures = [line.strip() for line in lines if re.match(r"FAILED |  \w+: (WRONG|FAILED)", line)]
    if status is None:
        failures.append(f"stopped after {stage.seconds:g} s, at: {last_step(lines)}")
    elif status < 0:
        failures.append(f"crashed with signal {-status}, at: {last_step(lines)}")
    elif status and not failures:
        failures.append(lines[-1])
    result = Result(stage.name, time.perf_counter() - start, lines, failures)
    print(verdict(result), flush=True)
    return result


def last_step(lines):
    steps = [line for line in lines if line.startswith(("running: ", "timing: "))]
    return (steps or lines)[-1]


def verdict(result):
    outcome = f"{len(result.failures)} failed" if result.failures else "passed"
    return f"{result.name}: {outcome}, in {result.seconds:.0f} s"


def report(card, results, aims):
    """Its paragraphs, as lists of lines."""
    failures = [f"- {one.name}: {failure}" for one in results for failure in one.failures]
    table = [line for line in results[-1].lines if line.startswith("| ")]
    return [
        [f"On {card}:", *aims],
        [*map(verdict, results), f"The logs are in {OUT / 'gpu-check'}."],
        table,
        [f"Failures: {len(failures)}", *failures] if failures else ["Nothing failed."],
    ]


def finish(paragraphs):
    text = "\n\n".join("\n".join(lines) for lines in paragraphs if lines)
    (OUT / "gpu-check.txt").write_text(f"{text}\n", "utf-8")
    print(f"\n{text}\n\nThis report is in {OUT / 'gpu-check.txt'}.")


def main():
    (OUT / "gpu-check").mkdir(parents=True, exist_ok=True)
    figures = OUT / "gpu.json"
    card = run(CARD)
    if card.failures:
        finish([["No GPU can be used here, so nothing was checked.", *card.failures]])
        return 1
    with ThreadPoolExecutor(len(CHECKS)) as pool:
        results = list(pool.map(run, CHECKS))
    figures.unlink(missing_ok=True)  # those of an earlier run
    results.append(run(BENCHMARK))  # alone, for its times
    aims = json.loads(figures.read_text())["aims"] if figures.exists() else ["Nothing was timed."]
    finish(report(card.lines[-1], results, aims))
    return int(any(result.failures for result in results))


if __name__ == "__main__":
    raise SystemExit(main())
