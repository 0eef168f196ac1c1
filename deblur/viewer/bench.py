"""Estimates and restores for one open picture, and keeps what the next request can use."""

import threading
from collections.abc import Callable, Generator
from dataclasses import replace
from typing import Any, NamedTuple

from deblur import progress
from deblur.backend import is_lazy
from deblur.estimate import Hints
from deblur.estimate.region import estimate_for
from deblur.estimate.result import PsfEstimate, candidate_of
from deblur.files.request import check_memory
from deblur.job.arrangement import Arrangement
from deblur.job.layout import Layout
from deblur.job.options import checked
from deblur.messages import warnings_to
from deblur.restorer import Restorer
from deblur.viewer import blocks
from deblur.viewer.blocks import GRID, Block, Restored, Store
from deblur.viewer.document import Document, View, in_memory
from deblur.viewer.recipe import GivenPsfs, Recipe
from deblur.viewer.remarks import errors_beside
from deblur.windows import Window, whole

Tell = Callable[[float], None]  # takes the share that is done, and raises to cancel

_AT_ONCE = 1_300_000  # pixels of a preview; a larger view comes piece by piece
_MOST_UNASKED = 160_000_000  # values of a picture that is restored whole before it is saved
_KEPT_ESTIMATES = 16
_BYTES = 8  # for each value of a preview, whose pieces are joined in a copy


class _Psf(NamedTuple):
    """A PSF as a `Restorer` takes it, and how it divides the picture's axes."""

    value: Any
    layout: Layout


class _Planned(NamedTuple):
    """A `Restorer` for one box of the picture. Its recipe has no strength."""

    restorer: Restorer[Any]
    box: Window
    recipe: Recipe
    psf: _Psf
    doubts: tuple[str, ...]


class Bench:
    """One thread may estimate while a second one previews, and a third restores the whole."""

    def __init__(self, document: Document) -> None:
        self._document = document
        self._estimates: dict[object, PsfEstimate] = {}
        self._store = Store()
        self._for_previews: _Planned | None = None
        self._for_whole: _Planned | None = None
        self._previewing = threading.Lock()

    @property
    def finishes_unasked(self) -> bool:
        data = self._document.picture.data
        return data.size <= _MOST_UNASKED and not is_lazy(data)

    def estimate(self, recipe: Recipe, tell: Tell) -> PsfEstimate:
        """With all its candidates, whichever of them the recipe takes."""
        assert isinstance(recipe.psf, Hints)
        hints, options = replace(recipe.psf, candidate=None), checked(recipe.options)
        key = hints, options["gamma"], options["despike"]
        if (found := self._estimates.get(key)) is None:
            with errors_beside("psf"), progress.listening(tell):
                found = estimate_for(self._document.named, options, hints)
            self._estimates = dict([*self._estimates.items(), (key, found)][-_KEPT_ESTIMATES:])
        return found

    def check_psf(self, recipe: Recipe) -> None:
        self._psf(recipe, lambda share: None)

    def known(self, recipe: Recipe, box: Window) -> list[Restored]:
        """What has been restored of this box already."""
        store = self._store
        return store.touching(box) if store.recipe == recipe else []

    def preview(self, recipe: Recipe, view: View, tell: Tell) -> Generator[Restored, None, None]:
        """Blocks that together cover the view: those at hand, and then new ones.

        The former come from the largest down, and the latter from the middle of the result's side.
        Close it if you stop early, since it holds up the restoration of the whole.
        """
        store = self._store_for(recipe)
        known = sorted(store.touching(view.box), key=lambda one: -one.block.values.size)
        yield from known
        covers = [one.block.box for one in known]
        if not blocks.uncovered(view.box, covers):
            return
        with self._previewing:
            self._for_previews = planned = self._planned_for(recipe, view, tell)
            boxes = self._to_restore(view, planned, covers)
            for number, box in enumerate(boxes):
                tell_part = _for_part(tell, number, len(boxes))
                store.add(restored := self._restored(planned, box, recipe.strength, tell_part))
                yield restored

    def whole(self, recipe: Recipe, tell: Tell) -> Restored:
        """As the command line restores it. It stands still while a preview needs the cores."""

        def tell_in_turn(share: float) -> None:
            tell(share)
            with self._previewing:
                tell(share)

        store = self._store_for(recipe)
        if store.final:
            return store.final
        self._for_whole = planned = self._planned_whole(recipe, tell_in_turn)
        restored = self._restored(
            planned, planned.box, recipe.strength, tell_in_turn, is_for_file=True
        )
        if self.finishes_unasked:
            store.add(restored)
        return restored

    def _store_for(self, recipe: Recipe) -> Store:
        store = self._store
        if store.recipe != recipe:
            self._store = store = Store(recipe)
        return store

    def _psf(self, recipe: Recipe, tell: Tell) -> _Psf:
        with errors_beside("psf"):
            if isinstance(recipe.psf, GivenPsfs):
                value = recipe.psf.opened()
            else:
                value = self.estimate(recipe, tell)
                if recipe.psf.candidate:
                    value = candidate_of(value, recipe.psf.candidate, "the candidate")
            return _Psf(value, Arrangement.of(self._document.named, value, deep=False).layout)

    def _planned_for(self, recipe: Recipe, view: View, tell: Tell) -> _Planned:
        """For the pictures of the batch that the view shows."""
        last, recipe, doubts = self._for_previews, recipe.without_strength(), list[str]()
        is_same = last and last.recipe == recipe
        with warnings_to(doubts.append):
            psf = last.psf if last and is_same else self._psf(recipe, tell)
            pictures = set(psf.layout.batch_axes) - set(self._document.plane_axes)
            box = blocks.changed(whole(self._document.shape), {a: view.box[a] for a in pictures})
            if last and last.box == box and is_same:
                return last
            with errors_beside("psf"):
                if last and last.box == box and last.recipe.typed == recipe.typed:
                    restorer = last.restorer.with_psf(psf.value)
                else:
                    restorer = Restorer(self._document.part(box), psf.value, **recipe.options)
        return _Planned(restorer, box, recipe, psf, tuple(doubts))

    def _planned_whole(self, recipe: Recipe, tell: Tell) -> _Planned:
        recipe, box = recipe.without_strength(), whole(self._document.shape)
        if (last := self._for_whole) and last.recipe == recipe:
            return last
        doubts: list[str] = []
        with warnings_to(doubts.append), errors_beside("psf"):
            psf = self._psf(recipe, tell)
            given: Any = recipe.psf if _estimates_each(recipe, psf) else psf.value
            restorer = Restorer(
                self._document.picture,
                given,
                progress=lambda done, total: tell(done / total),
                **recipe.options,
            )
        return _Planned(restorer, box, recipe, psf, tuple(doubts))

    def _to_restore(self, view: View, planned: _Planned, covers: list[Window]) -> list[Window]:
        """A stack's halo is so wide that pieces of it would each take about as long as all."""
        axes, shape = self._document.plane_axes, self._document.shape
        wanted = blocks.changed(
            planned.box, {a: blocks.rounded_out(view.box[a], GRID, shape[a]) for a in axes}
        )
        ndim = planned.psf.layout.ndim
        is_most = 2 * blocks.volume(wanted) > blocks.volume(planned.box)
        is_small = shape[axes[0]] * shape[axes[1]] <= _AT_ONCE
        if ndim == 1 or (is_most and (is_small or ndim == 3)):
            return [planned.box]
        if ndim == 3:
            return [wanted]
        # A window keeps all slices, so a block of only some of them saves no work.
        plane = {axis: wanted[axis] for axis in axes}
        deep = [one for one in covers if blocks.changed(one, plane) == wanted]
        gaps = blocks.uncovered(wanted, deep)
        pieces = [piece for gap in gaps for piece in blocks.divided(gap, axes, _AT_ONCE)]
        return blocks.nearest_first(pieces, view.after_side)

    def _restored(
        self, planned: _Planned, box: Window, strength: float, tell: Tell, is_for_file: bool = False
    ) -> Restored:
        """A lazy result stays so if it `is_for_file`."""
        window = None if box == planned.box else [box[a] for a in self._document.plane_axes]
        with warnings_to(lambda _: None), errors_beside("method"):  # the report has them all
            if not is_for_file:
                check_memory(_BYTES * blocks.volume(box), "; zoom in, to preview a smaller part")
            result = planned.restorer.restore(
                window, strength, progress=lambda done, total: tell(done / total)
            )
            with progress.listening(tell):
                values = result.image if is_for_file else in_memory(result.image)
        is_as_saved = self.finishes_unasked and not _estimates_each(planned.recipe, planned.psf)
        is_final = is_for_file or (is_as_saved and box == whole(self._document.shape))
        return Restored(Block(box, values), result, planned.psf.layout, planned.doubts, is_final)


def _for_part(tell: Tell, number: int, count: int) -> Tell:
    return lambda share: tell((number + share) / count)


def _estimates_each(recipe: Recipe, psf: _Psf) -> bool:
    """Whether a batch's pictures may get PSFs of their own. A preview takes the middle one's."""
    is_open = isinstance(recipe.psf, Hints) and recipe.psf.candidate is None
    return is_open and psf.layout.members > 1
