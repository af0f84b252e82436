"""Instability by the linear part: of a system, or of some rounds of a loop."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import chain, combinations, islice, product
from random import Random
from typing import TYPE_CHECKING, TypeAlias

from flint import fmpq

from dlpost.algebra.linear import coefficient_matrix, kernel
from dlpost.kernel.instability.rules import Promise
from dlpost.kernel.instability.tangent import Tangent
from dlpost.kernel.long_run.calculus import closure
from dlpost.kernel.programs.evidence import Repel
from dlpost.kernel.programs.sequent import statements
from dlpost.kernel.rejection import Rejected
from dlpost.logic import claim as c
from dlpost.logic import term as t
from dlpost.logic.dependence import reachable
from dlpost.logic.discovery import reading_order
from dlpost.logic.names import fresh
from dlpost.logic.term import minus
from dlpost.numeric.numbers import roundest, to_float
from dlpost.numeric.propose import cones
from dlpost.prove.goals.equilibria.exact import at, balls, number_of, zero
from dlpost.prove.goals.equilibria.isolation import interval
from dlpost.prove.goals.instability.states import Gauge, State, families, floats
from dlpost.prove.goals.instability.tactics import Finding, Tactics, listed, text
from dlpost.prove.goals.programs.terms import Algebra

if TYPE_CHECKING:
    from dlpost.numeric.evaluate.arrays import Array

# Decisions, with None for each value or duration that is left open.
Way: TypeAlias = tuple[int | None, ...]
_MOST_WAYS, _MOST_CYCLES, _TRIES, _MOST_STATES = 6, 16, 400, 3


def ways(program: c.Program) -> list[Way]:
    """An inner loop takes no round or one."""
    found: list[Way] = [()]
    for step in statements(program):
        own: list[Way] = [()]
        match step:
            case c.Assign(_, None):
                own = [(None,)]
            case c.System(_, _, inputs):
                own = [(None,) * (len(inputs) + 1)]
            case c.Choice(parts):
                own = [(index, *way) for index, part in enumerate(parts) for way in ways(part)]
            case c.Loop(body):
                own = [*((1, *way) for way in ways(body)), (0,)]
        found = [(*first, *second) for first, second in islice(product(found, own), 64)]
    return found


def roles(promise: Promise, gaps: Sequence[t.Term]) -> tuple[list[str], list[str]]:
    """The variables to perturb, and those that drift. Timers and modes are neither."""
    changing, nodes = promise.changing, list(c.nodes(promise.program))
    reads = {name: set[str]() for name in changing}
    rates = [pair for node in nodes if isinstance(node, c.System) for pair in node.equations]
    values = [(n.name, n.value) for n in nodes if isinstance(n, c.Assign) and n.value]
    for name, term in (*rates, *values):
        reads[name] |= t.variables(term) & changing
    tested = c.names_in(*(node for node in nodes if isinstance(node, c.Compare))) & changing
    tested |= {row[0] for node in nodes if isinstance(node, c.System) for row in node.inputs}
    seen, flowing = t.variables(*gaps) & changing, {name for name, _ in rates}
    relevant = set(reachable(seen | tested, reads.__getitem__))
    above = {name: set(reachable(reads[name], reads.__getitem__)) for name in relevant}
    seeds = seen | {x for x in relevant if x in above[x] and (x in flowing or x not in tested)}
    seeds |= {x for name, rate in rates if name in seeds for x in t.variables(rate) & flowing}
    perturbed = (x for x in relevant if x in seeds or not above[x].isdisjoint(seeds))
    return sorted(perturbed, key=reading_order), sorted(changing - relevant)


def _duration(slopes: cones.Matrix) -> fmpq:
    """In which the fastest mode about doubles, or else in which most of them move."""
    values = cones.eigenvalues(slopes)
    rate = values[0].real if cones.growth_rate(slopes) > 0 else max(map(abs, values)) or 1
    return roundest(0.7 / rate, 0.1 / rate)


def by_linear_part(tactics: Tactics, given: Sequence[c.Formula]) -> Iterator[Finding | None]:
    *prefix, last = statements(tactics.promise.program)
    if not isinstance(last, c.System | c.Loop):
        return
    openings = ways(c.Sequence(tuple(prefix)))[:_MOST_WAYS]
    if isinstance(last, c.System):
        held: Way = (None,) * len(last.inputs)
        pairs = [((*opening, *held, 0), (*held, 1)) for opening in openings]
    else:
        rounds = ways(last.body)[:_MOST_WAYS]
        # A cycle may switch between any two ways through the body, or take three in turn.
        turns: Iterator[tuple[Way, ...]] = (
            group for size in (1, 2, 3) for group in combinations(rounds, size)
        )
        if not tactics.promise.is_stability:
            turns = chain(islice(turns, len(rounds)), ((way, way) for way in rounds), turns)
        cycles = [(len(own), *(x for way in own for x in way)) for own in turns][:_MOST_CYCLES]
        pairs = [((*opening, 0), cycle) for cycle in cycles for opening in openings[:2]]
        pairs += [((*openings[0], *cycle), cycle) for cycle in cycles]
    for lead, cycle in pairs:
        with suppress(Rejected, ValueError):
            search = _Search(tactics, given, lead, cycle)
            yield from () if tactics.promise.is_stability else search.findings(is_base=True)
            yield from search.findings(is_base=False)
        yield None


class _Search:
    """One way and one cycle, with names for all that they leave open."""

    def __init__(self, tactics: Tactics, given: Sequence[c.Formula], lead: Way, cycle: Way) -> None:
        self._tactics, self._given = tactics, given
        self._promise = promise = tactics.promise
        self._names, self._drifting = roles(promise, tactics.gaps)
        self._last, taken = statements(promise.program)[-1], c.names_in(tactics.claim)
        self._open: list[str] = []

        def decision(number: int | None) -> t.Term:
            if number is None:
                self._open.append(fresh("choice", {*taken, *self._open}))
            return t.Variable(self._open[-1]) if number is None else t.rational(number)

        self._ways = [tuple(map(decision, way)) for way in (lead, cycle)]
        self._clock = tactics.clock
        self._lead = Tangent({}, self._names, self._drifting)
        self._lead.follow(promise.program, iter(self._ways[0]))
        self._cycle = Tangent(self._lead.base.now, self._names, self._drifting, self._clock)
        self._sight = self._cycle.slopes(tactics.gaps)
        self._cycle.follow(self._last, iter(self._ways[1]))
        self._factors = [*self._lead.factors, *self._cycle.factors]
        self._terms = [
            x
            for rows, time in self._factors
            for x in (time or t.ZERO, *(e for r in rows for e in r))
        ]

    def _conditions(self, is_base: bool) -> list[c.Formula]:
        promise, lead, cycle = self._promise, self._lead, self._cycle
        ends = map(t.Variable, sorted(promise.changing.difference(self._drifting)))
        found: list[c.Formula] = [*lead.premises, *cycle.premises]
        found += (c.Compare(cycle.base.term(x), "=", lead.base.term(x)) for x in ends)
        if not promise.is_stability:
            found += (f for f in self._given if is_base or c.names_in(f).isdisjoint(self._names))
            return [*found, c.Compare(cycle.elapsed or t.ZERO, ">", t.ZERO)]
        found = [*map(zero, self._tactics.gaps), *found, *self._given]
        for part in self._tactics.starts:
            is_exact = c.names_in(part).isdisjoint(self._names)
            found.append(part if is_exact else closure(part, self._names))
        return found

    def _matrices(self, values: Sequence[float]) -> list[tuple[cones.Matrix, float | None]]:
        numbers, span = iter(values), range(len(self._names))
        listed = [
            (next(numbers), [[next(numbers) for _ in span] for _ in span]) for _ in self._factors
        ]
        pairs = zip(listed, self._factors, strict=True)
        return [(matrix, None if time is None else own) for (own, matrix), (_, time) in pairs]

    def _growth(self, values: Sequence[float]) -> float:
        factors = self._matrices(values)[len(self._lead.factors) :]
        if isinstance(self._last, c.System):
            return cones.growth_rate(factors[-1][0])
        return abs(cones.multiplier(cones.product(factors, len(self._names)))) - 1 - 1e-9

    def findings(self, is_base: bool) -> Iterator[Finding | None]:
        """With `is_base`, the run that does not converge is the cycle itself."""
        promise, obligations = self._promise, self._tactics.obligations
        if not (promise.is_stability or is_base or self._lead.is_affine and self._cycle.is_affine):
            return
        conditions = [f for f in self._conditions(is_base) if c.is_plain(f)]
        moving = [*self._names, *sorted(promise.changing.difference(self._names))]
        fixed = c.names_in(self._tactics.claim) - promise.changing - self._tactics.radii
        gaps = [self._lead.base.term(gap) for gap in self._tactics.gaps]
        count = len(self._terms)

        def score(values: list[float]) -> float:
            growth, offset = self._growth(values[:count]), sum(map(abs, values[count:]))
            return 1 if offset > 1e-9 and not promise.is_stability else 0 if is_base else growth

        for family in families(conditions, [*moving, *self._open, *sorted(fixed)], obligations):
            attempts = 0
            for state in family.members(obligations, _TRIES, [*self._terms, *gaps], score):
                yield from islice(self._from(state, is_base), 2) if state else [None]
                if (attempts := attempts + bool(state)) == _MOST_STATES:
                    break

    def _from(self, state: State, is_base: bool) -> Iterator[Finding]:
        promise, names, tactics = self._promise, self._names, self._tactics
        numbers = floats(state)
        factors = self._matrices(Gauge((), self._terms).values(numbers))
        lead, cycle = ([at(x, state) for x in way] for way in self._ways)
        if isinstance(self._last, c.System):
            cycle[-1] = t.rational(duration := _duration(slopes := factors[-1][0]))
            factors[-1] = slopes, to_float(duration)
        count = len(self._lead.factors)
        first, step = (cones.product(own, len(names)) for own in (factors[:count], factors[count:]))
        sight = [Gauge((), row).values(numbers) for row in self._sight]
        values = {x: v for x, v in state.items() if x not in (*self._open, self._clock)}
        point = {x: state[x] for x in (promise.names if promise.is_stability else names)}
        box = tuple((x, *_ends(v)) for x, v in values.items() if x not in point)
        rule = Repel(
            0, tuple(tactics.gaps), tactics.slack, tuple(point.items()), (), tuple(self._drifting),
            self._clock, tuple(lead), tuple(cycle), box, (), fmpq(1), 0,
        )  # fmt: skip
        offsets = {gap: at(self._lead.base.term(gap), state) for gap in tactics.gaps}
        for direction in [[fmpq(0)] * len(names)] if is_base else self._directions(state, step):
            own = replace(rule, direction=tuple(zip(names, direction, strict=True)))
            start = {x: at(t.Sum((state[x], t.rational(d))), {}) for x, d in own.direction}
            stated = values if promise.is_stability else values | start
            if not promise.is_stability and set(offsets.values()) != {t.ZERO}:
                there = listed({x: at(self._lead.base.term(t.Variable(x)), state) for x in names})
                words = f"{there} is the only fixed point, and is off the target"
                if is_base:
                    is_loop = isinstance(self._last, c.Loop)
                    words = f"the run {'keeps returning to' if is_loop else 'stays at'} {there}"
                yield Finding.by(own, stated, words + self._choices(state) * is_base)
                return
            moved = first @ [*map(to_float, direction)]
            for form, factor, window in cones.cones(step, moved, sight):
                own = replace(own, form=tuple(map(tuple, form)), factor=factor, window=window)
                yield Finding.by(own, stated, self._words(state, own, factors[-1][0], step))
                break

    def _words(self, state: State, rule: Repel, slopes: cones.Matrix, step: Array) -> str:
        rest = {name: state[name] for name in self._names}
        largest = sorted(rule.direction, key=lambda pair: -abs(pair[1]))
        along = listed({name: t.rational(entry) for name, entry in largest if entry})
        run = f"the run moves away from {listed(rest)}"
        if self._promise.is_stability:
            run = f"runs leave {listed(rest)} from however near, in the direction {along}"
        if isinstance(self._last, c.System):
            return (
                f"{run}: the linear part has the eigenvalue {_number(cones.eigenvalues(slopes)[0])}"
            )
        cycle = "a round" if rule.cycle[0] == t.ONE else f"a cycle of {text(rule.cycle[0])} rounds"
        multiplier = _number(cones.multiplier(step))
        return f"{run}: {cycle} has the multiplier {multiplier}{self._choices(state)}"

    def _choices(self, state: State) -> str:
        times = [time for _, time in self._cycle.factors if time and t.variables(time)]
        values = [x for x in self._ways[1] if t.variables(x) and x not in times]
        return "".join(
            f", with the {kind}{'s' * (len(own) > 1)} {', '.join(text(at(x, state)) for x in own)}"
            for kind, own in (("duration", times), ("free value", values))
            if own
        )

    def _directions(self, state: State, step: Array) -> Iterator[list[fmpq]]:
        """Along the modes that grow if the precondition allows that, and else along others."""
        names, promise = self._names, self._promise
        starts = self._tactics.starts if promise.is_stability else self._given
        fixed = {x: v for x, v in state.items() if x not in names}
        starts = [c.map_terms(f, lambda term: t.substituted(term, fixed)) for f in starts]
        if not promise.is_stability:
            for family in families(starts, names, self._tactics.obligations):
                for own in islice(filter(None, family.members(self._tactics.obligations, 100)), 6):
                    shifts = [number_of(minus(own[x], state[x])) for x in names]
                    if None not in shifts:
                        yield [shift or fmpq(0) for shift in shifts]
            return
        pinned: list[c.Formula] = [
            f for f in starts if isinstance(f, c.Compare) and f.operator == "="
        ]
        pinned += (zero(t.Variable(x)) for x in names if x not in promise.names)
        yield from rays(pinned, starts, {x: state[x] for x in names}, cones.leading(step))


def rays(
    pinned: Sequence[c.Formula], starts: Sequence[c.Formula], point: State, best: cones.Matrix
) -> Iterator[list[fmpq]]:
    """Directions that keep what is `pinned`, and lead from the point into `starts`."""
    names, random = list(point), Random(0)
    terms = [minus(f.left, f.right) for f in pinned if isinstance(f, c.Compare)]
    algebra = Algebra([*terms, *map(t.Variable, names)])
    slopes = [[algebra.poly(x).derivative(name) for x in terms] for name in names]
    tags = Algebra([t.Variable("tag")]).variable("tag")
    columns = [
        sum((tags**k * p.leading_coefficient() for k, p in enumerate(own)), tags * 0)
        for own in slopes
    ]
    free = (
        kernel(coefficient_matrix(columns)) if any(columns) else [{i: 1} for i in range(len(names))]
    )
    weights = [[roundest(v[max(own)], 2e-3) for own in free] for v in best]
    weights += ([fmpq(own is other) for other in free] for own in free)
    weights += ([fmpq(random.randint(-3, 3), 3) for _ in free] for _ in range(30))
    gauge, centre = Gauge(starts), floats(point)
    for row, side in product(weights, (1, -1)):
        vector = [
            side * sum((w * own.get(i, 0) for w, own in zip(row, free, strict=True)), fmpq(0))
            for i in range(len(names))
        ]
        for size in (fmpq(1, 10**k) for k in (0, 1, 2, 4, 6)) if any(vector) else ():
            shifted = (
                {
                    x: centre[x] + share * to_float(size * d)
                    for x, d in zip(names, vector, strict=True)
                }
                for share in (1, 0.7, 0.4, 0.1, 0.01)
            )
            if not any(map(gauge.lack, shifted)):
                yield [size * d for d in vector]
                break


def _ends(value: t.Term) -> tuple[fmpq, fmpq]:
    return (x, x) if (x := number_of(value)) is not None else interval(balls([value])[0])


def _number(value: complex) -> str:
    turning = f" + {abs(value.imag):.4g}i" if abs(value.imag) > 1e-9 * abs(value) else ""
    return f"{value.real:.4g}{turning}"
