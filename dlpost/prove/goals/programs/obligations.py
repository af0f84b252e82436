"""The leaves of a program's proof: arithmetic, and assertions about one system.

A proof is remembered with the facts that it used, so it serves again when others have changed.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import islice
from typing import Any

from dlpost.kernel.arithmetic.definitions import ALGEBRAIC_KINDS
from dlpost.kernel.arithmetic.evidence import RealProof, Squares
from dlpost.kernel.faces.evidence import Polyhedron
from dlpost.kernel.flows.closure import Closure
from dlpost.kernel.flows.context import Context
from dlpost.kernel.flows.evidence import Leaf, Proof, Step, Weakening
from dlpost.kernel.programs.sequent import is_partial
from dlpost.logic import claim as c
from dlpost.logic import term as t
from dlpost.logic.assertion import STILL, Assertion
from dlpost.logic.dependence import linked
from dlpost.logic.formula import And, Atom, Fact, Formula, Not, facts
from dlpost.logic.symbols import Table
from dlpost.prove.goals.programs.effort import Effort
from dlpost.prove.goals.system import SystemGoal
from dlpost.prove.methods.catalogue import LATE, QUICK, SOLVER, by_arithmetic
from dlpost.prove.methods.derivation import pruned
from dlpost.prove.preparation import Prepared
from dlpost.prove.workbench import Workbench
from dlpost.real.identities import cited
from dlpost.real.prover import ALGEBRAIC, LIGHT, NORMAL, THOROUGH

# By effort: the depth of arithmetic with the work that it may take; and the cost of methods.
_DEPTHS = (
    (ALGEBRAIC, 1),
    (LIGHT, 1),
    (NORMAL, 3),
    (NORMAL.with_solver(2), 3),
    (THOROUGH.with_solver(10), 15),
)
_COSTS = (0, QUICK, SOLVER, SOLVER, LATE)
_MANY_FACTS, _FEW_FACTS, _WORK_PER_FACT = 20, 3, 1e-4
# The names of a large disjunction, and the subterms of a short fact.
_MANY_NAMES, _SHORT = 5, 20


@dataclass(frozen=True)
class Lemma:
    leaf: Leaf
    used: frozenset[c.Formula]


@lru_cache(maxsize=20_000)
def names_of(formula: c.Formula) -> frozenset[str]:
    return frozenset(c.names_in(formula))


def relevant(
    given: Sequence[c.Formula], names: Iterable[str], constants: frozenset[str] = frozenset()
) -> list[c.Formula]:
    """The facts that a chain of shared names links to these, and those with no name.

    `constants` link only the facts that speak of nothing else.
    """
    owns = [names_of(fact) for fact in given]
    reached = linked(names, ((own - constants or own, own) for own in owns))
    return list(dict.fromkeys(f for f, own in zip(given, owns, strict=True) if own <= reached))


def influencing(
    given: Sequence[c.Formula], names: Iterable[str], constants: frozenset[str]
) -> list[c.Formula]:
    """The facts on which these versions depend, if each fact is about its newest versions."""
    born: dict[str, int] = {}
    for index, fact in enumerate(given):
        born |= dict.fromkeys(names_of(fact) - constants - born.keys(), index)
    subjects = {}
    for fact in given:
        latest = max((born.get(x, -1) for x in names_of(fact)), default=-1)
        subjects[fact] = {x for x in names_of(fact) if born.get(x, -1) == latest}
    reached = linked(names, ((subjects[fact], names_of(fact)) for fact in given))
    return [fact for fact in given if names_of(fact) <= reached]


def _beside_one_disjunction(given: Sequence[c.Formula], names: set[str]) -> list[c.Formula]:
    """Of several large disjunctions, whose cases would multiply, the one most about these names,
    with the short facts that speak of nothing more."""
    large = [fact for fact in given if is_large_disjunction(fact)]
    if len(large) < 2:
        return []
    best = max(reversed(large), key=lambda f: len(names_of(f) & names) / len(names_of(f) | names))
    names = names | names_of(best)
    return [f for f in given if f is best or names_of(f) <= names and _is_short(f)]


def _is_short(fact: c.Formula) -> bool:
    return next(islice(t.subterms(*c.terms_in(fact)), _SHORT, None), None) is None


@lru_cache(maxsize=20_000)
def is_large_disjunction(fact: c.Formula) -> bool:
    return isinstance(fact, c.Or | c.Implies) and len(names_of(fact)) > _MANY_NAMES


class Obligations:
    def __init__(self, bench: Workbench, claim: c.Formula) -> None:
        self.bench, self.constants = bench, frozenset(c.names_in(claim) - c.bound_names(claim))
        self.names = c.names_in(claim)
        # What a template has found to hold along a system.
        self.hints: dict[c.System, list[c.Formula]] = {}
        # Whole goals, and those of them that the claim cannot do without; what guesses have shown
        # of each system, and those guesses.
        self.goals: dict[tuple[Assertion, tuple[c.Formula, ...]], SystemGoal] = {}
        self.needed: dict[tuple[Assertion, tuple[c.Formula, ...]], None] = {}
        self.cuts: dict[object, list[Cut]] = {}
        self.asked: set[object] = set()
        # For a loop's body, the settings with which ellipsoids were found.
        self.served: dict[c.Program, list[Any]] = {}
        self._proved: dict[object, list[Lemma]] = {}
        self._failed: dict[object, list[tuple[frozenset[c.Formula], int]]] = {}

    def recalled(self, goal: object, given: frozenset[c.Formula]) -> Lemma | None:
        return next((lemma for lemma in self._proved.get(goal, ()) if lemma.used <= given), None)

    def has_failed(self, goal: object, given: frozenset[c.Formula], effort: int) -> bool:
        return any(effort <= spent and given == then for then, spent in self._failed.get(goal, ()))

    def record(
        self, goal: object, given: frozenset[c.Formula], effort: int, lemma: Lemma | None
    ) -> Lemma | None:
        if lemma is None:
            self._failed.setdefault(goal, []).append((given, effort))
        else:
            self._proved.setdefault(goal, []).append(lemma)
        return lemma

    def goal(self, assertion: Assertion, hints: tuple[c.Formula, ...]) -> SystemGoal:
        """Later attempts go on where earlier ones have stopped."""
        if (assertion, hints) not in self.goals:
            self.goals[assertion, hints] = SystemGoal(self.bench, assertion, hints)
        return self.goals[assertion, hints]

    def advance(self, goal: SystemGoal, effort: Effort) -> None:
        budget = self.bench.budget
        with budget.apart() if effort.patience else budget.allowing(effort.work_on_a_system):
            if not goal.advance(effort.cost) and not goal.seems_false:
                goal.advance(effort.patience)


@dataclass(frozen=True)
class Cut:
    """`formula` holds along a system, by the facts that are `used`."""

    formula: c.Formula
    proof: Leaf | Polyhedron
    used: frozenset[c.Formula]


def _mentions(evidence: object) -> Iterator[Fact]:
    """Every fact that some part of the evidence cites, and perhaps more."""
    if isinstance(evidence, RealProof):
        yield from cited(evidence)
    elif isinstance(evidence, Closure):
        yield from (Atom(poly, "=") for terms in evidence.derivatives for _, poly in terms)
    elif isinstance(evidence, Squares):
        yield from evidence.factors
    elif isinstance(evidence, Fact):
        yield evidence
    elif isinstance(evidence, tuple):
        yield from (fact for part in evidence for fact in _mentions(part))
    elif dataclasses.is_dataclass(evidence) and not isinstance(evidence, Table):
        yield from _mentions(tuple(getattr(evidence, f.name) for f in dataclasses.fields(evidence)))


class Citations:
    """Which of some facts a leaf cites."""

    def __init__(self, prepared: Prepared, given: Iterable[c.Formula]) -> None:
        goals, granted = prepared.goals, prepared.granted
        readings = [granted, goals.lasting(granted), ()] if granted else [()]
        self._parts = {
            fact: {part for g in readings for part in facts(goals.translation.perhaps(fact, g))}
            for fact in given
        }

    def of(self, leaf: Leaf) -> frozenset[c.Formula]:
        mentioned = set(_mentions(leaf))
        return frozenset(fact for fact, parts in self._parts.items() if parts & mentioned)


class Facts:
    """The facts of one place in a program, translated once for all the questions there."""

    def __init__(
        self, obligations: Obligations, given: Sequence[c.Formula], questions: Sequence[c.Formula]
    ) -> None:
        """`questions` hold all the terms that will be asked about."""
        self._obligations, self._questions = obligations, questions
        self._available = frozenset(given)
        names = frozenset[str]().union(*map(names_of, questions))
        self.given = relevant(given, names) if names else list(dict.fromkeys(given))

    @cached_property
    def prepared(self) -> Prepared:
        assertion = Assertion(c.all_of(self.given), STILL, c.And(tuple(self._questions)))
        return Prepared(self._obligations.bench, assertion)

    @cached_property
    def _context(self) -> tuple[Context, list[Step], Context]:
        prepared = self.prepared
        base = context = Context.of(prepared.goal)
        steps = prepared.definitions(context, prepared.goal.symbols)
        for step in steps:
            context = context.after(step)
        return base, steps, context

    @property
    def known(self) -> tuple[Fact, ...]:
        return self._context[2].known

    def reading(self, formula: c.Formula) -> Formula:
        return self.prepared.goals.translation.perhaps(formula, self.prepared.granted)

    def follows(self, formula: c.Formula, effort: int) -> bool:
        return self.contradicted([c.Not(formula)], effort) is not None

    def contradicted(self, extra: Sequence[c.Formula], effort: int) -> Lemma | None:
        """A proof that the facts are impossible together with these, which negate a goal."""
        memory, goal = self._obligations, tuple(extra)
        available = self._available.union(extra)
        if (lemma := memory.recalled(goal, available)) or memory.has_failed(
            goal, available, effort
        ):
            return lemma
        memory.bench.budget.check()
        if lemma := self._as_stated(extra, effort) or self._by_fewer(extra, effort):
            return lemma
        memory.bench.budget.spend(_WORK_PER_FACT * len(self.given))
        with memory.bench.budget.allowing(_DEPTHS[effort][1]):
            lemma = self._by_arithmetic(extra, effort) or self._with_functions(extra, effort)
        return memory.record(goal, available, effort, lemma)

    def _as_stated(self, extra: Sequence[c.Formula], effort: int) -> Lemma | None:
        """A goal that is among the facts needs no ring of them all."""
        if not extra or len(self.given) < _FEW_FACTS:
            return None
        if not isinstance(goal := extra[-1], c.Not) or goal.body not in self._available:
            return None
        given, names = [goal.body], names_of(goal)
        if is_partial(c.terms_in(goal)):
            given = [fact for fact in self.given if names_of(fact) <= names]
        if len(given) == len(self.given):
            return None
        return Facts(self._obligations, given, extra).contradicted(extra, effort)

    def _by_fewer(self, extra: Sequence[c.Formula], effort: int) -> Lemma | None:
        """Facts that are harmless one by one can together put a goal out of reach."""
        if not effort or not extra:
            return None
        names, fewer = c.names_in(*extra), list[c.Formula]()
        if len(self.given) >= _MANY_FACTS:
            fewer = influencing(self.given, names, self._obligations.constants)
        for given in (_beside_one_disjunction(self.given, names), fewer):
            if 0 < len(given) <= len(self.given) - _FEW_FACTS and (
                lemma := Facts(self._obligations, given, extra).contradicted(extra, effort)
            ):
                return lemma
        return None

    def _by_arithmetic(self, extra: Sequence[c.Formula], effort: int) -> Lemma | None:
        real, depth = self.prepared.bench.real, _DEPTHS[effort][0]
        readings = [self.reading(formula) for formula in extra]
        if readings:
            proof = real.implies(self.known, Not(And(tuple(readings))), depth)
        else:
            proof = real.refute(self.known, depth)
        return self.lemma(proof, extra) if proof else None

    def lemma(self, proof: RealProof, extra: Sequence[c.Formula]) -> Lemma:
        """From a proof that what is `known` contradicts the readings of these."""
        prepared, (base, steps, _) = self.prepared, self._context
        leaf = prepared.leaf(pruned(base, Proof(tuple(steps), Weakening(proof))))
        return Lemma(leaf, Citations(prepared, [*self.given, *extra]).of(leaf))

    def _with_functions(self, extra: Sequence[c.Formula], effort: int) -> Lemma | None:
        kinds = {symbol.kind for symbol in self.prepared.bench.table.derived.values()}
        if not effort or not extra or kinds <= set(ALGEBRAIC_KINDS):
            return None
        *rest, last = given = [*relevant(self.given, c.names_in(*extra)), *extra]
        assertion = Assertion(c.all_of(rest), STILL, c.Not(last))
        leaf = by_arithmetic(Prepared(self._obligations.bench, assertion), _COSTS[effort])
        return None if leaf is None else Lemma(leaf, frozenset(given))
