"""`deblur restore`: read, restore and write one file or many."""

import json
import time
import warnings
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from deblur import __version__, progress
from deblur.backend import is_lazy
from deblur.cli.summary import summary
from deblur.cli.targets import Targets
from deblur.cli.terminal import progress_bar, say
from deblur.errors import DeblurWarning, InputError
from deblur.files import stores
from deblur.files.access import check_writable, write, write_psf
from deblur.files.picture import Picture
from deblur.pipeline.blind import estimate_psf
from deblur.pipeline.psfs import is_auto
from deblur.pipeline.report import Report
from deblur.pipeline.restore import restore

_BATCH_VALUES = 1 << 21  # pictures of one kind run together up to this size
_BATCH_FILES = 64


class Item(NamedTuple):
    source: Path
    target: Path
    picture: Picture


@dataclass
class Run:
    psf: Any
    psf_names: list[str]
    options: dict[str, Any]
    read: Callable[[Path], Picture]
    depth: str | None
    as_json: bool
    lazily: bool
    save_psf: Path | None
    region: list[int] | None
    many: bool = False
    done: int = 0
    failures: list[Exception] = field(default_factory=list)

    def all_of(self, targets: Targets, skip_existing: bool) -> int:
        """Return the exit status."""
        self.many, pairs = targets.many, []
        if targets.folder:
            try:
                targets.folder.mkdir(parents=True, exist_ok=True)
            except OSError as error:
                raise InputError(f"{targets.folder}: {error.strerror}") from None
        for source, target in targets.pairs:
            if skip_existing and target.exists():
                self._print_json(source, target, {"skipped": True})
            else:
                pairs.append((source, target))
        with progress_bar("Restoring") as show:
            for batch in self._batches(pairs):
                self._restore(batch, lambda share: show(self.done + share, len(pairs)))
        skipped, failed = len(targets.pairs) - len(pairs), len(self.failures)
        if self.many or skipped:
            say(f"{len(pairs) - failed} restored, {skipped} skipped, {failed} failed")
        if not failed:
            return 0
        return 2 if all(isinstance(error, InputError) for error in self.failures) else 1

    def _batches(self, pairs: list[tuple[Path, Path]]) -> Iterator[list[Item]]:
        """Runs of like pictures. A second thread reads about one batch ahead."""
        waiting, reading = deque(pairs), deque[tuple[Path, Path, Future[Picture]]]()
        batch: list[Item] = []
        pool, room = ThreadPoolExecutor(1), 1
        try:
            while waiting or reading:
                while waiting and len(reading) <= room:
                    source, target = waiting.popleft()
                    reading.append((source, target, pool.submit(self.read, source)))
                source, target, future = reading.popleft()
                try:
                    item = Item(source, target, future.result())
                    check_writable(target, item.picture, self.depth)
                except InputError as error:
                    self._fail(source, target, error)
                    continue
                if batch and _kind(item.picture) != _kind(batch[0].picture):
                    yield batch
                    batch = []
                batch.append(item)
                room = min(max(_BATCH_VALUES // item.picture.data.size, 1), _BATCH_FILES)
                if len(batch) >= room or not self._can_stack(item.picture):
                    yield batch
                    batch = []
            if batch:
                yield batch
        finally:
            pool.shutdown(wait=False, cancel_futures=True)

    def _can_stack(self, picture: Picture) -> bool:
        """Whether one more axis in front leaves the meaning of the others as it is."""
        plain = self.options["mask"] is None and self.options["channel_axis"] == "auto"
        return (
            plain
            and not is_auto(self.psf)
            and not is_lazy(picture.data)
            and picture.named
            and "Q" not in picture.axes
        )

    def _restore(self, batch: list[Item], show: Callable[[float], None]) -> None:
        first = picture = batch[0].picture
        if len(batch) > 1:
            stack = np.stack([item.picture.data for item in batch])
            picture = Picture(stack, "N" + first.axes, spacing=first.spacing)
        if self.lazily and not is_lazy(picture.data):
            da, _ = stores.libraries()
            picture = replace(picture, data=da.from_array(picture.data, name=False))
        action: Any = "ignore" if self.many else None  # then each is printed with its file's name
        try:
            with warnings.catch_warnings(action=action, category=DeblurWarning):
                psf = self.psf
                if self.region:
                    psf = estimate_psf(picture, region=self.region, device=self.options["device"])
                result = restore(
                    picture,
                    psf,
                    progress=lambda i, n: show(len(batch) * i / n),
                    **self.options,
                )
        except (InputError, MemoryError) as error:
            for item in batch:
                self._fail(item.source, item.target, error)
            return
        if self.save_psf:
            write_psf(self.save_psf, np.asarray(result.psf), channels=isinstance(result.psf, list))
        whole = replace(result.report, settings=result.report.settings | {"psf": self.psf_names})
        for i, item in enumerate(batch):
            image, report = result.image, whole
            if len(batch) > 1:
                image, report = image[i], _member(whole, i)
            try:
                with progress.listening(show):
                    self._write(item, image, report)
            except (InputError, OSError) as error:
                self._fail(item.source, item.target, error)

    def _write(self, item: Item, image: Any, report: Report) -> None:
        used = {name: getattr(report, name) for name in ("method", "precond", "steps", "noise")}
        settings = report.settings | {
            k: v for k, v in used.items() if not isinstance(v, list | None)
        }
        settings = {name: value for name, value in settings.items() if value is not None}
        note = f"deblur {__version__} {json.dumps(settings)}"
        start = time.perf_counter()
        clipped = write(item.target, image, like=item.picture, depth=self.depth, note=note)
        if is_lazy(image):  # the work was done while writing
            report = replace(report, seconds=report.seconds + time.perf_counter() - start)
        for text in report.warnings if self.many else ():
            say(f"warning: {item.source}: {text}")
        self._print_json(
            item.source, item.target, report.to_dict() | {"clipped_on_writing": clipped}
        )
        if not self.many:
            say(f"{item.target}: {summary(report, clipped)}")
        self.done += 1

    def _fail(self, source: Path, target: Path, error: Exception) -> None:
        if isinstance(error, OSError):
            error = OSError(f"{target}: {error.strerror or error}")
        if not self.many:
            raise error
        say(f"error: {source}: {str(error).removeprefix(f'{source}: ')}")
        self._print_json(source, target, {"error": str(error)})
        self.failures.append(error)
        self.done += 1

    def _print_json(self, source: Path, target: Path, fields: dict[str, Any]) -> None:
        if self.as_json:
            print(json.dumps({"input": str(source), "output": str(target)} | fields), flush=True)


@contextmanager
def cluster(address: str | None) -> Iterator[None]:
    """Inside the block, Dask computes on the cluster at `address`, if one is given."""
    if address is None:
        yield
        return
    stores.libraries()
    from dask.distributed import Client

    try:
        client = Client(address, timeout=10)
    except (OSError, ValueError) as error:
        raise InputError(f"no Dask scheduler answers at {address}: {error}") from None
    with client:
        yield


def _kind(picture: Picture) -> tuple[Any, ...]:
    return picture.data.shape, picture.data.dtype, picture.axes, picture.spacing


def _member(report: Report, i: int) -> Report:
    """The report on one picture of a stack."""
    own = {name: value[i] for name, value in vars(report).items() if isinstance(value, list)}
    share = report.seconds / report.batch[0]
    return replace(report, shape=report.shape[1:], batch=report.batch[1:], seconds=share, **own)
