"""Scattered points, moved as near to a solution of a conjunction as Newton's method takes them."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from dlpost.logic.formula import Atom
from dlpost.numeric.evaluate.arrays import Projector, scattered


class Nearest:
    """`solution` is a point that got there, if any did, and `middle` the median of them all."""

    def __init__(self, atoms: Sequence[Atom], symbols: Sequence[str]) -> None:
        starts = scattered(48, len(symbols), np.random.default_rng(0))
        points, inside = Projector(atoms, symbols)(starts, rounds=20)
        middle = np.nan_to_num(np.median(points, axis=0), posinf=0, neginf=0)
        self.middle: dict[str, float] = dict(zip(symbols, middle.tolist(), strict=True))
        self.solution: dict[str, float] | None = None
        if inside.any():
            self.solution = dict(zip(symbols, points[inside.argmax()].tolist(), strict=True))
