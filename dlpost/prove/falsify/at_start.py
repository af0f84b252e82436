"""Counterexamples that fail at the start or immediately after it, found in exact arithmetic."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import chain, islice
from random import Random

from flint import fmpq

from dlpost.algebra.closure import close
from dlpost.kernel.arithmetic.evidence import Point
from dlpost.kernel.flows.closure import Closure
from dlpost.kernel.flows.context import Context
from dlpost.kernel.flows.refutation import Run, check_refutation
from dlpost.kernel.flows.run_evidence import Refutation
from dlpost.kernel.rejection import Rejected, rejecting
from dlpost.logic.formula import Atom, Fact, Not, atoms, facts, symbols_in
from dlpost.logic.goal import Goal
from dlpost.logic.poly import Poly, distinct, normalised, variable
from dlpost.numeric.numbers import roundest
from dlpost.prove.falsify.lifting import lifted, liftings
from dlpost.prove.falsify.origins import Exact, Family, families, length
from dlpost.prove.laws.templates.finder import LawFinder
from dlpost.prove.workbench import Workbench
from dlpost.real.prover import ALGEBRAIC
from dlpost.real.solutions.points import simple_points

_USUAL_ORDER, _HIGHEST_ORDER = 5, 1000


class _Moves(Exception):
    """A polynomial does not stay zero along the run."""


class Refuter:
    def __init__(self, bench: Workbench, goal: Goal, context: Context) -> None:
        """`context` is the goal's own, with the facts that define its derived symbols."""
        self.bench, self.goal, self.context = bench, goal, context
        self.suspicion: str | None = None
        self._made: dict[object, list[Family]] = {}

    def _families(self, extra: Iterable[Fact], exact: Collection[str] = ()) -> list[Family]:
        wanted = tuple(extra), frozenset(exact)
        if wanted not in self._made:
            self._made[wanted] = families(self.bench, self.goal, self.context, *wanted)
        return self._made[wanted]

    def points(self, extra: Iterable[Fact], exact: Collection[str] = ()) -> Iterator[Exact]:
        for family in self._families(extra, exact):
            yield from family.origins(simple_points(family.parts, 24, self.bench.budget))

    @property
    def has_one_start(self) -> bool:
        return all(part.is_single for family in self._families(()) for part in family.parts)

    def unsafe_start(self) -> Refutation | None:
        points = self.points(facts(Not(self.goal.post)))
        return next(filter(self._is_valid, (Refutation(point, 0) for point in points)), None)

    def leaving(self, work: float, starts: int = 24) -> Refutation | None:
        """A run that leaves at once, by the first Lie derivative of any order that is not zero."""
        budget, ode, levels = self.bench.budget, self.goal.ode, []
        points = islice(self.points(()), starts) if ode.equations else ()
        # Runs share their derivatives. Each polynomial is kept, so that its `id` stays its own.
        known: dict[int, tuple[Poly, Poly | None]] = {}
        with budget.allowing(work), suppress(Rejected):
            walls = self.boundaries()
            for point in {repr(point): point for point in points}.values():
                levels.append((point, Run(self.goal, Refutation(point, 0)), walls))
            for order in range(_HIGHEST_ORDER):
                for index, (point, run, level) in enumerate(levels):
                    budget.spend(sum(len(poly) + 20 for poly in level) / 3e5)
                    tight = [poly for poly in level if run.start.sign(poly) == 0]
                    is_news = order and len(tight) < len(level)
                    if is_news and (found := self.at_once([point], order)):
                        return found
                    for poly in tight:
                        if id(poly) not in known or not ode.can_derive(poly):
                            known[id(poly)] = poly, run.derivative(poly, run.start.sign)
                    levels[index] = point, run, [d for p in tight if (d := known[id(p)][1])]
        return None

    def from_a_boundary(self) -> Refutation | None:
        return self.at_once(self._on_boundaries()) if self.goal.ode.equations else None

    def _on_boundaries(self) -> Iterator[Exact]:
        for poly in self.boundaries()[:6]:
            yield from islice(self.points([Atom(poly, "=")]), 8)
        # Where the base of a root is zero, one run may rest while another leaves.
        for root, rates in liftings(self.goal):
            points = self.points([Atom(variable(self.bench.ring, root), "=")], rates)
            yield from (lifted(point, rates) for point in islice(points, 16))

    def boundaries(self) -> list[Poly]:
        moving = (a.poly for a in atoms(self.goal.post) if not self.context.is_constant(a))
        return distinct(map(normalised, moving))

    def at_once(self, points: Iterable[Exact], order: int = _USUAL_ORDER) -> Refutation | None:
        """The first of these starts that is unsafe, or whose run is so right after it."""
        domain = atoms(self.goal.ode.domain)
        # The run may keep to a surface of the domain, or of a strict part of the postcondition.
        matter = domain + [a for a in atoms(self.goal.post) if a.relation != "="]

        def attempts(point: Exact) -> Iterator[Refutation]:
            yield from (Refutation(point, 0), plain := Refutation(point, order))
            if (domain or len(matter) > 1) and (zeros := self.zeros(plain, matter)).generators:
                yield replace(plain, zeros=zeros)

        return next(filter(self._is_valid, chain.from_iterable(map(attempts, points))), None)

    def zeros(self, attempt: Refutation, among: Iterable[Atom]) -> Closure:
        """An invariant ideal of those polynomials that stay zero along the attempt's run."""

        def accept(generator: Poly) -> Poly:
            if run.start.sign(generator) != 0 or not run.entire.can_derive(generator):
                raise _Moves
            return generator

        try:
            run = Run(self.goal, attempt)
            among = chain(among, atoms(run.goal.ode.domain))
            moving = [a.poly for a in among if not self.context.is_constant(a)]
            resting = (poly for poly in distinct(moving) if run.leading_derivative(poly) is None)
            still = [p for p in resting if run.entire.can_derive(p) and run.start.sign(p) == 0]
            still += self._circles(run)
            return close(self.bench.ring, still, run.entire, self.bench.budget, accept=accept)
        except (_Moves, Rejected):
            return Closure((), ())

    def _circles(self, run: Run) -> list[Poly]:
        """`sin^2 + cos^2 - 1`, for the moving angles of which the postcondition has both."""
        table, waves = self.goal.table, defaultdict[str, list[Poly]](list)
        for symbol in table.inner_first(symbols_in(self.goal.post) & self.goal.ode.rough):
            if symbol.kind in ("sin", "cos"):
                waves[str(symbol.arguments)].append(variable(table.ring, symbol.name))
        circles = (own[0] ** 2 + own[1] ** 2 - 1 for own in waves.values() if len(own) == 2)
        return [p for p in circles if run.entire.can_derive(p) and run.start.sign(p) == 0]

    def laws_from(self, point: Exact) -> Closure | None:
        """The laws of the one run from a rational start, up to a small degree."""
        ring, ode, symbols = self.bench.ring, self.goal.ode, sorted(self.goal.symbols)
        if not isinstance(point, Point) or len(point.minimal) > 2:
            return None
        if not ode.rough.isdisjoint(symbols) or len(point.coordinates) < len(symbols):
            return None
        start = [Atom(variable(ring, x) - sum(value), "=") for x, value in point.coordinates]
        context = Context(self.bench.table, self.context.ode, tuple(start), ())
        terms, degree = [variable(ring, x) for x in symbols], 4 if len(ode.evolving) < 4 else 2
        laws = LawFinder(self.bench, context, terms, degree).by_sampling(ALGEBRAIC)
        return laws.step.closure if laws and laws.generating else None

    def by_solver(self, seconds: float) -> Refutation | None:
        """Z3 proposes a start that is unsafe, or that is on the boundary and moves outward."""
        from dlpost.real.smt import Question

        wishes: list[list[Fact]] = [facts(Not(self.goal.post))]
        for poly in filter(self.goal.ode.can_derive, self.boundaries()[:4]):
            derivative = self.goal.ode.derivative(poly)
            wishes += [[Atom(poly, "="), Atom(derivative * sign, ">")] for sign in (1, -1)]
        share = seconds / len(wishes)
        for wish in wishes:
            question = Question([*self.context.initial, *wish], share, self.bench.budget)
            for values in _roundings(question.model()) if question.satisfiable else ():
                if found := self.at_once(sorted(self.near(values, wish), key=length)):
                    return found
        return None

    def near(
        self, values: dict[str, fmpq], extra: Iterable[Fact] = (), exact: Collection[str] = ()
    ) -> Iterator[Exact]:
        """Exact starts that have these values, as far as the equations leave them free."""
        near = {x: float(max(min(v, fmpq(10**300)), fmpq(-(10**300)))) for x, v in values.items()}
        random = Random(0)
        for family in self._families(extra, exact):
            yield from family.origins(
                piece.point(lambda x, _: values.get(x, fmpq(0)), random, near)
                for piece in family.parts
            )

    def _is_valid(self, refutation: Refutation) -> bool:
        with suppress(Rejected), rejecting("ill-formed"):
            check_refutation(self.goal, refutation)
            return True
        return False


def _roundings(model: dict[str, fmpq]) -> Iterator[dict[str, fmpq]]:
    """A model's numbers may have thousands of digits, where two would do."""
    for share in (0.5, 1e-2, 1e-4, 1e-8) if all(abs(v) < 10**300 for v in model.values()) else ():
        yield {x: roundest(float(v), share * abs(float(v))) for x, v in model.items()}
    yield model
