"""Proofs by validated enclosure, for runs that soon leave the domain or enter an invariant set."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
from flint import arb, fmpq

from dlpost.kernel.flows.context import Context, inside
from dlpost.kernel.flows.enclosure import Flow, State, ball, precision, sign_on
from dlpost.kernel.flows.evidence import Bounds, Cases, Proof, Transit
from dlpost.kernel.flows.run_evidence import Stepping
from dlpost.logic.formula import And, Atom, Formula, Not, truth
from dlpost.logic.poly import variable
from dlpost.numeric.evaluation import simplest
from dlpost.prove.safety.candidates import vacuous
from dlpost.prove.safety.derivation import Derivation
from dlpost.prove.safety.search import Search
from dlpost.prove.stepping import ACCURACIES, march, width
from dlpost.real.prover import LIGHT, NORMAL

_MOST_HALVINGS = 7


def by_enclosure(search: Search, pursue: Callable[[Search], None]) -> None:
    """`pursue` searches for a proof from the box in which the enclosure arrives."""
    scout = search.scout
    if not len(scout.starts):
        return
    box = _bounding_box(search)
    if box is None:
        return
    times = scout.runs.times
    all_end = (times[-1] < 1e3).all() and len(times) < 160 and bool(search.base.known)
    for part in list(search.open):
        if all_end:
            end = 1.2 * float(times[-1].max()) + 1e-3
            search.settle(part, _until_exit(search, search.context, part, box, end, _MOST_HALVINGS))
        if part in search.open:
            for share in (0.5, 1):
                end = float(np.median(times[int(share * (len(times) - 1))]))
                if part in search.open and end > 0:
                    search.settle(part, _then(search, part, box, min(end, 40), pursue))


def _bounding_box(search: Search) -> Bounds | None:
    scout, bounds = search.scout, []
    for x, low, high in zip(
        scout.symbols, scout.starts.min(axis=0), scout.starts.max(axis=0), strict=True
    ):
        for share in (0, 0.05):
            gap = share * (high - low) + (1e-9 if share else 0)
            tolerance = gap / 2 if share else 1e-3 * (high - low) + 1e-12
            side = (x, simplest(low - gap, tolerance), simplest(high + gap, tolerance))
            if search.initially(inside((side,), search.context.ring), NORMAL):
                bounds.append(side)
                break
        else:
            return None
    return tuple(bounds)


def _enclose(
    search: Search, context: Context, target: Formula, box: Bounds, end: float, widest: float
) -> tuple[Stepping, Bounds] | None:
    """Steps for as long as the target surely holds, the domain may, and the box stays narrow."""
    accuracy = ACCURACIES[1 if all(high - low < fmpq(1, 10**6) for _, low, high in box) else 0]
    durations = []

    def safe(before: State, tube: State, after: State) -> bool:
        return truth(target, sign_on(tube)) is True

    with precision(accuracy.bits):
        state: State = {x: ball(low).union(ball(high)) for x, low, high in box}
        flow = Flow(context.ode, state.keys(), accuracy.order)
        for duration, after in march(flow, state, end, accuracy.error, safe, search.bench.budget):
            if width(after) > widest:
                break
            durations.append(duration)
            state = after
            if truth(And(context.known), sign_on(state)) is False or len(durations) > 600:
                break
        arrival = tuple((x, *_outward(value)) for x, value in state.items())
    return (
        (Stepping(tuple(durations), accuracy.order, accuracy.bits), arrival) if durations else None
    )


def _outward(value: arb) -> tuple[fmpq, fmpq]:
    scale = 10**6
    low, high = math.floor(float(value.lower()) * scale), math.ceil(float(value.upper()) * scale)
    return fmpq(low - 1, scale), fmpq(high + 1, scale)


def _transit(
    search: Search,
    context: Context,
    target: Formula,
    box: Bounds,
    end: float,
    widest: float,
    pursue: Callable[[Search], None],
) -> Proof | None:
    if (enclosure := _enclose(search, context, target, box, end, widest)) is None:
        return None
    stepping, arrival = enclosure
    here = Derivation(search.bench, context)
    later = search.within(context.restarting(arrival), target)
    pursue(later)
    afterwards = later.proof()
    initial = afterwards and here.initially(inside(box, context.ring), NORMAL)
    if not afterwards or not initial:
        return None
    return here.ending(Transit(box, initial, stepping, arrival, afterwards))


def _then(
    search: Search, target: Formula, box: Bounds, end: float, pursue: Callable[[Search], None]
) -> Proof | None:
    size = max(float(high - low) for _, low, high in box)
    return _transit(search, search.context, target, box, end, max(1e-3, size), pursue)


def _until_exit(
    search: Search, context: Context, target: Formula, box: Bounds, end: float, halvings: int
) -> Proof | None:
    """Enclose all runs until they have left the domain, halving the box where that fails."""
    proof = _transit(search, context, target, box, end, 0.5, lambda later: vacuous(later, LIGHT))
    x, low, high = max(box, key=lambda side: side[2] - side[1])
    if proof or not halvings or low == high:
        return proof
    middle = (low + high) / 2
    lower = Atom(middle - variable(context.ring, x), ">=")
    halves = []
    for condition, side in ((lower, (x, low, middle)), (Not(lower), (x, middle, high))):
        half = tuple(side if name == x else (name, a, b) for name, a, b in box)
        proof = _until_exit(search, context.starting(condition), target, half, end, halvings - 1)
        if proof is None:
            return None
        halves.append(proof)
    return Proof((), Cases(lower, *halves))
