"""Counterexamples that fail at the start or immediately after it, found in exact arithmetic."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from random import Random

from flint import fmpq

from dlpost.algebra.closure import close
from dlpost.kernel.arithmetic.evidence import Point
from dlpost.kernel.arithmetic.point import ExactPoint
from dlpost.kernel.flows.closure import Closure
from dlpost.kernel.flows.context import Context
from dlpost.kernel.flows.refutation import Run, check_refutation
from dlpost.kernel.flows.run_evidence import Refutation
from dlpost.kernel.rejection import Rejected
from dlpost.logic.formula import Atom, Fact, Not, atoms, facts
from dlpost.logic.goal import Goal
from dlpost.logic.poly import Poly, distinct, normalised, symbols_of, variable
from dlpost.prove.laws.finder import LawFinder
from dlpost.prove.workbench import Workbench
from dlpost.real.points import pieces, simple_points
from dlpost.real.prover import ALGEBRAIC

_USUAL_ORDER = 5


class _Moves(Exception):
    """A polynomial does not stay zero along the run."""


class Refuter:
    def __init__(self, bench: Workbench, goal: Goal, context: Context) -> None:
        """`context` is the goal's own, with the equations of its reciprocals."""
        self.bench, self.goal, self.context = bench, goal, context
        self.symbols = sorted(goal.symbols)
        self.suspicion: str | None = None

    def points(self, extra: Iterable[Fact], tries: int) -> Iterable[Point]:
        given = [*self.context.initial, *extra]
        parts = pieces(self.bench.ring, self.symbols, given, self.bench.budget, most=24)
        return simple_points(parts, tries, self.bench.budget)

    def by_simple_points(self, nonzero: Iterable[tuple[Poly, int]]) -> Refutation | None:
        """`nonzero` holds Lie derivatives, with their orders, that may not vanish at the start."""
        for point in self.points(facts(Not(self.goal.post)), 24):
            if found := self.accepted(Refutation(point, 0)):
                return found
        if not self.goal.ode.equations:
            return None
        leads = [(Atom(p, "!="), k) for p, k in nonzero if set(symbols_of(p)) <= set(self.symbols)]
        leads += [(Atom(poly, "="), _USUAL_ORDER) for poly in self.boundaries()[:6]]
        for condition, order in leads:
            for _, point in zip(range(8), self.points([condition], 24), strict=False):
                if found := self.at_once(point, max(order, _USUAL_ORDER)):
                    return found
        return None

    def boundaries(self) -> list[Poly]:
        moving = (a.poly for a in atoms(self.goal.post) if not self.context.is_constant(a))
        return distinct(map(normalised, moving))

    def at_once(self, point: Point, order: int = _USUAL_ORDER) -> Refutation | None:
        attempt = Refutation(point, order)
        if found := self.accepted(replace(attempt, order=0)) or self.accepted(attempt):
            return found
        # The run may keep to a surface of the domain, or of a strict part of the postcondition.
        matter = atoms(self.goal.ode.domain) + [
            a for a in atoms(self.goal.post) if a.relation != "="
        ]
        zeros = (
            self.zeros(attempt, matter) if len(matter) > 1 or atoms(self.goal.ode.domain) else None
        )
        return self.accepted(replace(attempt, zeros=zeros)) if zeros and zeros.generators else None

    def zeros(self, attempt: Refutation, among: Iterable[Atom]) -> Closure:
        """An invariant ideal of those polynomials that stay zero along the attempt's run."""
        start = ExactPoint(attempt.start)

        def accept(generator: Poly) -> Poly:
            if start.sign(generator):
                raise _Moves
            return generator

        try:
            run = Run(self.goal, attempt)
            moving = (a.poly for a in among if not self.context.is_constant(a))
            still = [poly for poly in moving if run.leading_derivative(poly) is None]
            return close(self.bench.ring, still, self.goal.ode, self.bench.budget, accept=accept)
        except (_Moves, Rejected):
            return Closure((), ())

    def laws_from(self, point: Point) -> Closure | None:
        """The laws of the one run from a rational start, up to a small degree."""
        if len(point.minimal) > 2:
            return None
        ring, evolving = self.bench.ring, self.goal.ode.evolving
        start = [Atom(variable(ring, x) - sum(value), "=") for x, value in point.coordinates]
        context = Context(self.bench.table, self.context.ode, tuple(start), ())
        terms = [variable(ring, x) for x in self.symbols]
        laws = LawFinder(self.bench, context, terms, 4 if len(evolving) < 4 else 2).by_sampling(
            ALGEBRAIC
        )
        return laws.step.closure if laws and laws.generating else None

    def by_solver(self, seconds: float) -> Refutation | None:
        """Z3 proposes a start that is unsafe, or that is on the boundary and moves outward."""
        from dlpost.real.smt import Question

        wishes: list[list[Fact]] = [facts(Not(self.goal.post))]
        for poly in self.boundaries()[:4]:
            derivative = self.goal.ode.derivative(poly)
            wishes += [[Atom(poly, "="), Atom(derivative * sign, ">")] for sign in (1, -1)]
        for wish in wishes:
            question = Question(
                [*self.context.initial, *wish], seconds / len(wishes), self.bench.budget
            )
            if question.satisfiable:
                values = {x: fmpq(*ratio) for x, ratio in question.model().items()}
                for point in self.near(values, wish):
                    if found := self.at_once(point):
                        return found
        return None

    def near(self, values: dict[str, fmpq], extra: Iterable[Fact] = ()) -> Iterable[Point]:
        """Exact starts that have these values, as far as the equations leave them free."""
        given = [*self.context.initial, *extra]
        near = {x: float(value) for x, value in values.items()}
        random = Random(0)
        for piece in pieces(self.bench.ring, self.symbols, given, self.bench.budget, most=24):
            if point := piece.point(lambda x, _: values.get(x, fmpq(0)), random, near):
                yield point

    def accepted(self, refutation: Refutation) -> Refutation | None:
        try:
            check_refutation(self.goal, refutation)
        except Rejected:
            return None
        return refutation
