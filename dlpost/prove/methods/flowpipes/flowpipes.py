"""Proofs by flowpipes, for runs that leave the domain or that enter an invariant set."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

from flint import arb

from dlpost.kernel.flows.evidence import Barrier, Cut, Flowpipe, Proof, Transit
from dlpost.kernel.flows.pipe_evidence import Pipe, Ranges
from dlpost.kernel.flows.rules import box_steps
from dlpost.kernel.flows.run_evidence import Stepping
from dlpost.kernel.rejection import Rejected
from dlpost.logic.formula import Atom, Formula, Implies, Or, all_of
from dlpost.numeric.numbers import roundest, to_float
from dlpost.numeric.propose.survey import Survey
from dlpost.prove.methods.derivation import clock_facts
from dlpost.prove.methods.flowpipes.cover import Cover, Covered, Resolution
from dlpost.prove.methods.flowpipes.departure import outline
from dlpost.prove.methods.search import Method, Search, pursue
from dlpost.real.prover import ALGEBRAIC, LIGHT, NORMAL

_HIGHEST_CONTACT = 3


def clock_of(search: Search) -> float | None:
    """When the last run must end, if the domain has a fact that fails at a constant rate."""
    ode, simulations = search.context.ode, search.simulations
    ends = (
        simulations.values([fact.poly], simulations.starts).max()
        / -to_float(ode.derivative(fact.poly).leading_coefficient())
        for fact in clock_facts(search.base)
    )
    return min(ends, default=None)


def horizon_of(search: Search) -> float | None:
    """About when the last run leaves the domain, if all seem to."""
    if not len(search.simulations.starts) or all(
        map(search.context.is_constant, search.base.known)
    ):
        return None
    if (clock := clock_of(search)) is not None:
        return clock if clock > 0 else None
    runs = search.simulations.runs
    return (float(runs.times.max()) or None) if runs.have_left else None


def until_exit(search: Search, resolution: Resolution) -> None:
    if (end := horizon_of(search)) is None:
        return
    targets = _Targets(search)
    if not targets.parts or (pipe := outline(search, targets.formula)) is None:
        return
    survey = Survey(search.context, search.simulations, pipe, end)
    if covered := Cover(search, pipe, survey, targets.formula).found(resolution):
        targets.settle(Flowpipe(_filled(pipe, covered, None), None))


def until_invariant(search: Search, resolution: Resolution, afterwards: Sequence[Method]) -> None:
    """The methods search for a proof from the box in which the flowpipe arrives."""
    if not len(search.simulations.starts) or not (targets := _Targets(search)).parts:
        return
    if (pipe := outline(search, target := targets.formula)) is None:
        return
    survey = Survey(search.context, search.simulations, pipe, math.inf)
    for time in survey.handover_times():
        covered = Cover(search, pipe, survey, target, roundest(time, time / 10)).found(resolution)
        if covered is None:
            return
        arrival, proof = _around(covered.ends, pipe) if covered.ends else None, None
        if arrival is not None:
            pursue(later := search.within(search.context.restarting(arrival), target), afterwards)
            proof = later.proof()
        if arrival is None or proof is not None:
            targets.settle(Flowpipe(_filled(pipe, covered, arrival), proof))
            return


def off_the_start(search: Search, resolution: Resolution) -> None:
    """A Taylor model needs smooth rates, so box steps first take runs off the zero of a root."""
    context, target, end = search.context, search.remaining, horizon_of(search)
    if end is None or (pipe := outline(search, target)) is None or pipe.tied or pipe.inputs:
        return
    stepping = Stepping((roundest(end / 4000, end / 40_000),) * 16, 4, 64)
    try:
        state = box_steps(context, target, pipe.departure, stepping)
    except Rejected:
        return
    arrival = _around([state], pipe)
    until_exit(later := search.within(context.restarting(arrival), target), resolution)
    if afterwards := later.proof():
        ending = Transit(pipe.departure, pipe.initial, stepping, arrival, afterwards)
        search.add(Cut(target, Proof((), ending)))
        search.conclude(ALGEBRAIC)


class _Targets:
    """What a flowpipe should show. It has some width, so that must hold with room to spare.

    Where runs start on the edge of `p >= 0`, it shows `p > 0 | p' > 0`, and `p` is a barrier.
    """

    def __init__(self, search: Search) -> None:
        self._search = search
        self.parts: list[Formula] = []
        # Inequalities that follow afterwards, in this order, and whether each is a barrier.
        self._edges: list[tuple[Atom, bool]] = []
        for part in search.open:
            if self._has_room(part):
                self.parts.append(part)
            elif isinstance(part, Atom) and part.relation in (">=", ">"):
                self._from_the_edge(part, _HIGHEST_CONTACT)
        self.formula = all_of(self.parts)

    def _has_room(self, part: Formula) -> bool:
        if isinstance(part, Atom) and part.relation == "=":
            return False
        closest = self._search.simulations.closest(part)
        return closest is None or closest.margin > 3e-6

    def _from_the_edge(self, atom: Atom, orders: int) -> bool:
        search, ode = self._search, self._search.context.ode
        if not orders or not ode.can_derive(atom.poly) or not search.simulations.allows(atom):
            return False
        slope = ode.derivative(atom.poly)
        if is_barrier := self._has_room(either := Or((Atom(atom.poly, ">"), Atom(slope, ">")))):
            self.parts.append(either)
        elif not slope or not self._from_the_edge(Atom(slope, ">="), orders - 1):
            return False
        self._edges.append((atom, is_barrier))
        return True

    def settle(self, ending: Flowpipe) -> None:
        search = self._search
        search.add(Cut(self.formula, Proof((), ending)))
        for atom, is_barrier in self._edges:
            context, rises = search.context, Atom(search.context.ode.derivative(atom.poly), ">")
            if not is_barrier:
                search.offer(atom, LIGHT)
            elif context.is_continuous(rises.poly, jumps=True):
                at_edge = Implies(Atom(atom.poly, "="), rises)
                inward = search.bench.real.implies(context.in_the_limit, at_edge, LIGHT)
                if inward and (initial := search.initially(atom, NORMAL)):
                    search.add(Barrier(atom, initial, inward))
        search.conclude(ALGEBRAIC)


def _filled(pipe: Pipe, covered: Covered, arrival: Ranges | None) -> Pipe:
    return replace(pipe, cuts=covered.cuts, tracks=covered.tracks, arrival=arrival)


def _around(boxes: Sequence[Mapping[str, arb]], pipe: Pipe) -> Ranges:
    """A box with round ends that holds these."""
    ranges = []
    for x in [x for x, _, _ in pipe.departure] + [x for x, _ in pipe.tied]:
        low, high = min(float(b[x].lower()) for b in boxes), max(float(b[x].upper()) for b in boxes)
        gap = 0.02 * (high - low) + 1e-4 * max(abs(low), abs(high)) or 1e-9
        ranges.append((x, roundest(low - 2 * gap, gap), roundest(high + 2 * gap, gap)))
    return tuple(ranges)
