"""Barriers that need to hold only within a region that the runs never leave.

A field that misbehaves far away, or has equilibria among the unsafe states, admits no barrier on
all of space. Within an ellipsoid around the simulated runs, and on the safe side, it often does.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from flint import fmpq

from dlpost.kernel.flows.context import within
from dlpost.kernel.flows.evidence import Confinement
from dlpost.logic.formula import And, Atom, Fact
from dlpost.logic.poly import Poly, primitive, total, variable
from dlpost.numeric.evaluation import simplest
from dlpost.numeric.frame import Frame
from dlpost.prove.safety.barrier import BarrierSearch, TooLarge
from dlpost.prove.safety.derivation import Derivation
from dlpost.prove.safety.search import Search
from dlpost.prove.safety.templates import choices
from dlpost.real.prover import ALGEBRAIC, Depth

_ROOMS = (1.5, 3)


def by_confinement(search: Search, degree: int, kind: str, depth: Depth) -> None:
    for part in list(search.open):
        for walls, frame in _regions(search, part):
            if part in search.open and _confine(search, part, walls, frame, degree, kind, depth):
                search.conclude(ALGEBRAIC)


def _confine(
    search: Search,
    part: Fact,
    walls: tuple[Poly, ...],
    frame: Frame,
    degree: int,
    kind: str,
    depth: Depth,
) -> bool:
    if (initial := search.initially(within(walls, ">"), depth)) is None:
        return False
    inner = Derivation(search.bench, search.context.knowing(within(walls, ">=")))
    target = And((within(walls, ">"), part))
    barriers = BarrierSearch(inner, target, frame)
    basis = barriers.template(barriers.template_symbols()[0], degree)
    try:
        found = any(barriers.attempt(basis, rates, depth) for rates in choices(search, kind))
    except TooLarge:
        return False
    if proof := found and inner.weakened(target, depth):
        search.add(Confinement(walls, part, initial, proof))
    return bool(proof)


def _regions(search: Search, part: Fact) -> Iterator[tuple[tuple[Poly, ...], Frame]]:
    scout, ring = search.scout, search.context.ring
    if not len(scout.starts):
        return
    outer = scout.frame(part)
    own = (part.poly,) if isinstance(part, Atom) and part.relation == ">" else ()
    points, half = scout.reached, scout.runs.states[: 1 + 2 * len(scout.runs.states) // 3]
    low, high = points.min(axis=0), points.max(axis=0)
    # A variable counts as bounded if the last third of the simulation hardly widened its range.
    early = np.ptp(half.reshape(-1, half.shape[2]), axis=0)
    bounded = [
        index
        for index, x in enumerate(scout.symbols)
        if x in search.context.ode.evolving
        and high[index] - low[index] <= 1.3 * early[index] + 1e-9
        and max(-low[index], high[index]) < 200 * (1 + np.median(abs(scout.starts[:, index])))
    ]
    if bounded:
        radii = (high - low)[bounded] / 2
        radii = np.maximum(radii, max(radii.max() / 4, 1e-3))
        centres = [
            simplest(c, r / 8) for c, r in zip(((low + high) / 2)[bounded], radii, strict=True)
        ]
        offsets = (points[:, bounded] - [float(centre) for centre in centres]) / radii
        radii *= max(1, np.linalg.norm(offsets, axis=1).max())
        for room in _ROOMS:
            scales = [simplest(room * radius, radius / 8) for radius in radii]
            axes: dict[str, tuple[fmpq, fmpq]] = {
                scout.symbols[i]: (c, s) for i, c, s in zip(bounded, centres, scales, strict=True)
            }
            squares = (((variable(ring, x) - c) / s) ** 2 for x, (c, s) in axes.items())
            yield (primitive(1 - total(ring, squares)), *own), Frame({**outer.axes, **axes})
    if own and len(bounded) < len(search.context.ode.equations):
        yield own, outer
