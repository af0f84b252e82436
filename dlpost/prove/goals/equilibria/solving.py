"""Solves equations by cases that exclude each other, in steps that arithmetic can prove."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import TypeAlias, cast

from flint import fmpq

from dlpost.algebra.bases import reduced_basis
from dlpost.kernel.arithmetic.zeros import Cell, Zeros
from dlpost.kernel.programs.lemmas import instance
from dlpost.logic import claim as c
from dlpost.logic import term as t
from dlpost.logic.names import fresh
from dlpost.logic.poly import (
    move,
    normalised,
    positions,
    ring_of,
    ring_symbols,
    symbols_of,
)
from dlpost.logic.term import minus
from dlpost.prove.goals.equilibria.exact import at, equations, quotient, zero
from dlpost.prove.goals.equilibria.isolation import bounds, exact_zero, isolated, root_bound
from dlpost.prove.goals.equilibria.signs import Known
from dlpost.prove.goals.equilibria.steps import Found, Step
from dlpost.prove.goals.programs.terms import Algebra

_WORK_PER_STEP, _WORK_ON_A_BASIS, _WORK_ON_A_BOX = 2e-3, 3, 10


@dataclass(frozen=True)
class Solution:
    """Some unknowns have `values`, and some are the one zero in a cell. The others are free, but
    for the equations that are `left`. All that holds under the `conditions`."""

    left: tuple[t.Term, ...]
    values: dict[str, t.Term] = field(default_factory=dict)
    roots: tuple[tuple[Zeros, Cell], ...] = ()
    conditions: tuple[c.Formula, ...] = ()
    # An equation between constants, under which the solver has not gone on.
    exception: c.Formula | None = None
    is_reduced: bool = False

    @property
    def cells(self) -> dict[str, tuple[t.Term, tuple[fmpq, fmpq]]]:
        """For each unknown that is a root, an equation that it needs, and its bounds."""
        rows = (zip(z.names, z.terms, cell, strict=True) for z, cell in self.roots)
        return {name: (term, ends) for row in rows for name, term, ends in row}

    @property
    def definitions(self) -> list[c.Formula]:
        return [part for zeros, cell in self.roots for part in c.conjuncts(zeros.within(cell))]

    @property
    def formula(self) -> c.Formula:
        stated = [*self.definitions, *equations(self.values), *map(zero, self.left)]
        return c.all_of([*stated, *self.conditions])


@dataclass(frozen=True)
class Split:
    """One of the cases holds `because` of these facts and the inequalities, or else of all facts.

    A `lemma` is recalled first, with these `values`.
    """

    because: tuple[c.Formula, ...]
    cases: tuple[tuple[c.Formula, Tree], ...] = ()
    lemma: Zeros | c.Implies | None = None
    values: tuple[tuple[str, t.Term], ...] = ()


Tree: TypeAlias = Solution | Split


def leaves(tree: Tree) -> Iterator[Solution]:
    if isinstance(tree, Solution):
        yield tree
    for _, inner in () if isinstance(tree, Solution) else tree.cases:
        yield from leaves(inner)


class Solver:
    """The terms must have values wherever the `known` facts hold."""

    def __init__(self, unknowns: Sequence[str], known: Known, isolates: bool = True) -> None:
        self._unknowns, self._known, self._isolates = unknowns, known, isolates
        self._budget = known.obligations.bench.budget
        self.fixed = [fact for fact in known.facts if c.names_in(fact).isdisjoint(unknowns)]
        # The constants to which the facts give values.
        self.pinned: dict[str, t.Term] = {}
        for fact in self.fixed:
            match fact:
                case c.Compare(t.Variable(name), "=", value) if t.variables(value) <= {
                    *self.pinned
                }:
                    self.pinned[name] = at(value, self.pinned)

    def solve(self, terms: Iterable[t.Term]) -> Tree:
        """Together with the equations among the facts."""
        equal = [f for f in self._known.facts if isinstance(f, c.Compare) and f.operator == "="]
        own = (minus(fact.left, fact.right) for fact in equal if fact not in self.fixed)
        return self._cleared(Solution((), self.pinned), list(dict.fromkeys([*own, *terms])))

    def _open(self, state: Solution) -> list[str]:
        return [x for x in self._unknowns if x not in state.values and x not in state.cells]

    def _knowing(self, state: Solution) -> Known:
        # Quotients would start a Gröbner basis at each question.
        plain = {x: v for x, v in state.values.items() if not t.is_partial([v])}
        return self._known.also(*state.definitions, *state.conditions, *equations(plain))

    def _cleared(self, state: Solution, terms: Sequence[t.Term]) -> Tree:
        """Goes on with the numerators of these further equations."""
        steps = []
        for term in terms:
            values = {x: v for x, v in state.values.items() if x in t.variables(term)}
            own = at(term, values) if values else term
            relations = [equation for equation, _ in state.cells.values()]
            algebra = Algebra([own, *relations])
            top = quotient(algebra, algebra.poly(own))[0]
            for relation in map(algebra.poly, relations):
                top = top % relation if len(symbols_of(relation)) == 1 else top
            because = (zero(term), *equations(values), *state.definitions)
            if top.is_constant() and top:
                return Split(because)
            if top and (new := algebra.term(normalised(top))) not in state.left:
                steps += [(because, zero(new))] * (new != term)
                if t.variables(new).isdisjoint(self._open(state)):
                    state = replace(state, conditions=(*state.conditions, zero(new)))
                else:
                    state = replace(state, left=(*state.left, new))
        return _chain(steps, self._next(state))

    def _next(self, state: Solution) -> Tree:
        self._budget.spend(_WORK_PER_STEP)
        if not state.left:
            return self._finished(state)
        step = Step(state.left, self._open(state), self._knowing(state))
        for method in (step.explicit, step.factors, step.kink, step.inverted, step.radicals):
            if (tree := self._by(state, method())) is not None:
                return tree
        tree = self._isolated(state, step.alone(polynomial=True))
        tree = tree or self._by(state, step.linear()) or self._by(state, step.squared())
        tree = tree or self._reduced(state, step) or self._isolated(state, step.alone())
        return tree or self._isolated(state, state.left) or self._finished(state)

    def _by(self, state: Solution, found: Found) -> Tree | None:
        if found is None:
            return None
        (term, cases), unknowns, trees = found, self._open(state), []
        rest = [other for other in state.left if other != term]
        for assumed, terms in cases:
            stated = c.all_of([*assumed, *map(zero, terms)])
            values = {
                part.left.name: part.right
                for part in assumed
                if isinstance(part, c.Compare) and isinstance(part.left, t.Variable)
                if part.operator == "=" and part.left.name in unknowns
            }
            conditions = [part for part in assumed if part not in equations(values)]
            stale = [other for other in rest if not t.variables(other).isdisjoint(values)]
            inner = replace(
                state,
                left=tuple(other for other in rest if other not in stale),
                values=state.values | values,
                conditions=(*state.conditions, *conditions),
            )
            special = [x for x in terms if t.variables(x) - state.cells.keys()]
            if special := [x for x in special if t.variables(x).isdisjoint(unknowns)]:
                left = (*inner.left, *terms)
                tree = self._finished(replace(inner, left=left, exception=zero(special[0])))
            else:
                tree = self._cleared(inner, [*terms, *stale])
            trees.append((stated, tree))
        return Split((zero(term),), tuple(trees))

    def _reduced(self, state: Solution, step: Step) -> Tree | None:
        """A lexicographic Gröbner basis has an equation in the last unknown alone."""
        algebra, polys = step.algebra, list(step.polys.values())
        if state.is_reduced or len(polys) < 2 or any(map(step.functions, polys)):
            return None
        own = [x for x in step.unknowns if x in positions(algebra.ring)]
        ring = ring_of([*own, *(x for x in ring_symbols(algebra.ring) if x not in own)], "lex")
        with self._budget.allowing(_WORK_ON_A_BASIS):
            basis = reduced_basis(ring, polys, self._budget)
            terms = [algebra.term(move(poly, algebra.ring)) for poly in basis]
            because = tuple(map(zero, state.left))
            tree = self._cleared(replace(state, left=(), is_reduced=True), terms)
            return _chain([(because, zero(term)) for term in terms], tree)
        return None

    def _isolated(self, state: Solution, terms: Sequence[t.Term]) -> Tree | None:
        read, earlier = t.variables(*terms), state.cells
        names = [x for x in self._open(state) if x in read]
        if not self._isolates or not terms or len(names) != len(terms):
            return None
        if not read <= {*names, *earlier}:
            return None
        known = self._knowing(state).also(*map(zero, state.left))
        size = root_bound(terms[0]) if len(terms) == 1 else None
        if not all(
            box := [(fmpq(-size), fmpq(size)) if size else bounds(x, terms, known) for x in names]
        ):
            return None
        # Earlier roots are solved for again, if these equations read them.
        again = {} if read.isdisjoint(earlier) else earlier
        every, listed = [*again, *names], [*(term for term, _ in again.values()), *terms]
        whole = (*(ends for _, ends in again.values()), *filter(None, box))
        taken = self._known.obligations.names | set(self._unknowns)
        zeros = None
        with self._budget.allowing(_WORK_ON_A_BOX):
            zeros = isolated(every, [fresh(x, taken) for x in every], listed, whole, self._budget)
        if zeros is None:
            return None
        parts, rest = c.conjuncts(zeros.claim), [x for x in state.left if x not in terms]
        cases: list[tuple[c.Formula, Tree]] = []
        for number, cell in enumerate(zeros.cells):
            if not again and (values := exact_zero(zeros, cell)):
                twins = tuple(zip(zeros.twins, values.values(), strict=True))
                is_one = c.conjuncts(instance(zeros.claim, twins))[2 + 2 * number]
                tree = self._cleared(replace(state, left=(), values=state.values | values), rest)
                case = c.all_of(equations(values)), tree
                given = c.conjuncts(cast(c.Implies, is_one).left)
                tree = Split((is_one, *given), (case,), zeros, twins)
                tree = _chain([((), part) for part in given if not c.names_in(part)], tree)
            else:
                roots = (*(() if again else state.roots), (zeros, cell))
                tree = self._cleared(replace(state, left=(), roots=roots), rest)
            cases.append((zeros.within(cell), tree))
        inside = c.conjuncts(zeros.within(zeros.box))
        found = Split((parts[0], *inside), tuple(cases), zeros)
        if size is None:
            return _chain([((), part) for part in inside[: 2 * len(every)]], found)
        # Beyond the bound, all coefficients of the shifted polynomial have one sign.
        own, past = t.Variable(names[0]), t.Variable(zeros.twins[0])
        for side, part in zip((-1, 1), inside, strict=False):
            there = t.Product((t.rational(side), t.Sum((t.rational(size), past))))
            value = t.substituted(terms[0], {own.name: there})
            lemma = c.Implies(c.Compare(past, ">", t.ZERO), c.Compare(value, "!=", t.ZERO))
            shift = ((past.name, minus(t.Product((t.rational(side), own)), t.rational(size))),)
            found = Split((instance(lemma, shift), zero(terms[0])), ((part, found),), lemma, shift)
        return found

    def _finished(self, state: Solution) -> Tree:
        """The values are substituted backward, and into the conditions."""
        values, steps = dict[str, t.Term](), []
        for name, value in reversed(state.values.items()):
            used = {x: v for x, v in values.items() if x in t.variables(value)}
            values[name] = at(value, used)
            if values[name] != value:
                because = (*equations({name: value}), *equations(used))
                steps.append((because, equations({name: values[name]})[0]))
        asked = [fact for fact in (*self._known.facts, *state.conditions) if fact not in self.fixed]
        asked = [c.map_terms(fact, lambda term: t.substituted(term, values)) for fact in asked]
        effort = 0 if t.variables(*state.left) & set(self._open(state)) else self._known.effort
        known = Known(self._known.obligations, [*self.fixed, *state.definitions], effort)
        if known.excludes(left := [zero(term) for term in state.left]):
            return Split((*left, *state.definitions))
        if (conditions := known.also(*left).shortest(asked)) == [c.FALSE]:
            return _chain(steps, Split((*equations(values), *left, *state.definitions)))
        values = {name: values[name] for name in self._unknowns if name in values}
        return _chain(steps, replace(state, values=values, conditions=tuple(conditions)))


def _chain(steps: Sequence[tuple[tuple[c.Formula, ...], c.Formula]], tree: Tree) -> Tree:
    for because, stated in reversed(steps):
        tree = Split(because, ((stated, tree),))
    return tree
