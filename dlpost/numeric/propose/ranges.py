"""How far polynomials range over the sampled states at the head of a loop."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

import numpy as np
from flint import fmpq

from dlpost.budget import Budget
from dlpost.logic import claim as c
from dlpost.logic.poly import Poly, symbols_of
from dlpost.numeric.evaluate.arrays import Evaluator, simplest
from dlpost.numeric.simulate.sampling import Sampler

Mode = tuple[str, fmpq]
# How far a bound is moved out, as shares of the sampled range.
_MARGINS = (0.03, 0.2, 1)


def sampled_extremes(
    pre: c.Formula, loop: c.Program, forms: Sequence[Poly], modes: Sequence[Mode], budget: Budget
) -> Iterator[tuple[Mode | None, Poly, fmpq]]:
    """Round upper bounds on each form and its negative, unless longer runs go much further."""
    sampler = Sampler(pre, loop)
    short, long = (sampler.reach(budget, 0.1, n).heads.get(id(loop), []) for n in (12, 48))
    for mode in (None, *modes):
        early, late = (
            [s for s in states if mode is None or math.isclose(s.get(mode[0], math.nan), mode[1])]
            for states in (short, short + long)
        )
        for form in forms if early else ():
            if set(names := symbols_of(form)) <= late[0].keys():
                values = Evaluator([form], names)(np.array([[s[x] for x in names] for s in late]))
                for sign in (1, -1):
                    bounds = _bounds(sign * values[:, 0], len(early))
                    yield from ((mode, form * sign, bound) for bound in bounds)


def _bounds(values: np.ndarray, early: int) -> list[fmpq]:
    top, first = float(values.max()), float(values[:early].max())
    spread = max(float(np.ptp(values[:early])), 1e-3 * abs(top), 1e-12)
    if not math.isfinite(top + spread) or top - first > spread / 2:
        return []
    tight = simplest(top, 1e-4 * spread)
    looser = [simplest(top + share * spread, share * spread / 2) for share in _MARGINS]
    return list(dict.fromkeys([tight] * (tight.q <= 1000) + looser))
