"""Collects what happened to each member and tile, for the report."""

import math
from typing import Any

import numpy as np

from deblur.pipeline.job import COUNTED, Piece, Plan
from deblur.pipeline.layout import Layout


class Ledger:
    """Where tiles differ, the report holds the values of the one in the middle of the run."""

    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        self.values: dict[str, np.ndarray] = {}
        self.counts = np.zeros((math.prod(layout.batch), len(COUNTED)), int)
        self.warnings: list[str] = []
        self.notes: list[str] = []

    def add_plan(self, members: slice, plan: Plan) -> None:
        levels = plan.survey.levels
        if (plan.survey.measured > 3 * plan.survey.noise).all(axis=1).any():
            level = np.median(plan.survey.measured * levels.contrast[:, None])
            self.warnings.append(
                f"the stated noise is far below the {level:.2g} that the picture shows, so noise "
                "will be amplified; give it in the image's own units, or as a share such as 1%"
            )
        self.add_details(
            members,
            {
                "method": plan.options.method,
                "reason": plan.reason,
                "noise": plan.survey.noise * levels.contrast[:, None],
                "saturation": [None if clip == np.inf else clip for clip in levels.clip.tolist()],
            },
        )

    def add_piece(self, members: slice, piece: Piece) -> None:
        self.counts[members] += piece.counts
        self.warnings += piece.outcome.warnings
        self.notes += piece.outcome.notes

    def add_details(self, members: slice, details: dict[str, Any]) -> None:
        shape = len(self.counts), self.layout.channels
        for name, value in details.items():
            value = np.asarray(value).astype(object)
            table = self.values.setdefault(name, np.full(shape, None))
            table[members] = value[:, None] if value.ndim == 1 else value

    def fields(self) -> dict[str, Any]:
        """Arguments for `Report`."""
        texts = {"warnings": self.warnings, "notes": self.notes}
        return {
            **{name: self.layout.reported(table) for name, table in self.values.items()},
            **{name: tuple(dict.fromkeys(lines)) for name, lines in texts.items()},
            **{name: self.layout.reported(self.counts[:, [i]]) for i, name in enumerate(COUNTED)},
        }
