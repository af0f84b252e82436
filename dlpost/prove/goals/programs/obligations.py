"""The leaves of a program's proof: arithmetic, and assertions about one system.

A proof is remembered with the facts that it used, so it serves again when others have changed.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, lru_cache

from dlpost.kernel.arithmetic.definitions import ALGEBRAIC_KINDS
from dlpost.kernel.arithmetic.evidence import RealProof, Squares
from dlpost.kernel.flows.closure import Closure
from dlpost.kernel.flows.context import Context
from dlpost.kernel.flows.evidence import Leaf, Proof, Step, Weakening
from dlpost.kernel.programs.rules import Flow
from dlpost.logic import claim as c
from dlpost.logic.assertion import STILL, Assertion
from dlpost.logic.formula import And, Atom, Fact, Formula, Not, facts, symbols_in
from dlpost.logic.symbols import Table
from dlpost.prove.goals.system import Decision
from dlpost.prove.methods.derivation import pruned
from dlpost.prove.preparation import Prepared
from dlpost.prove.workbench import OutOfScope, Workbench
from dlpost.real.identities import cited
from dlpost.real.prover import ALGEBRAIC, LIGHT, NORMAL, THOROUGH

# By effort: the depth of arithmetic with the work that it may take, and the effort on a system.
_DEPTHS = (
    (ALGEBRAIC, 1),
    (LIGHT, 1),
    (NORMAL, 3),
    (NORMAL.with_solver(2), 3),
    (THOROUGH.with_solver(10), 15),
)
_FLOW_EFFORTS = (0, 1, 2, 2, 3)
_MANY_FACTS, _FEW_FACTS = 20, 3
# By the effort on a system: the work that one formula may take, since most are only guesses.
_FLOW_WORK = (1, 0.4, 4, 60)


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
    reached, size = set(names), -1
    owns = [names_of(fact) for fact in given]
    links = [own - constants or own for own in owns]
    while size < len(reached):
        size = len(reached)
        for own, link in zip(reversed(owns), reversed(links), strict=True):
            if not link.isdisjoint(reached):
                reached |= own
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
    reached, size = set(names), -1
    while size < len(reached):
        size = len(reached)
        reached.update(*(names_of(f) for f in given if not subjects[f].isdisjoint(reached)))
    return [fact for fact in given if names_of(fact) <= reached]


class Obligations:
    def __init__(self, bench: Workbench, claim: c.Formula) -> None:
        self.bench, self.constants = bench, frozenset(c.names_in(claim) - c.bound_names(claim))
        # What a template has found to hold along a system.
        self.hints: dict[c.System, list[c.Formula]] = {}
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

    def along(
        self,
        flow: Flow,
        given: Sequence[c.Formula],
        earlier: Sequence[c.Formula],
        formula: c.Formula,
        effort: int,
    ) -> Lemma | None:
        """`used` holds facts of `given`, and `along_run` of each needed formula of `earlier`."""
        bare = flow.assertion([], [], formula)
        names = c.names_in(bare.claim, *map(flow.scope.formula, earlier))
        # Facts about versions that are long gone only add dimensions, and seldom help.
        given = relevant(given, names, self.constants if effort < 3 else frozenset())
        available = frozenset([*given, *map(along_run, earlier)])
        effort = _FLOW_EFFORTS[effort]
        if (lemma := self.recalled(bare, available)) or self.has_failed(bare, available, effort):
            return lemma
        leaf = None
        with suppress(OutOfScope), self.bench.budget.allowing(_FLOW_WORK[effort]):
            decision = Decision(Prepared(self.bench, flow.assertion(given, list(earlier), formula)))
            leaf = decision.attempt(effort)
        if leaf is not None:
            # The search may have moved to a table with more symbols.
            prepared = decision.prepared
            is_cited = _citation_test(prepared, leaf)
            used = set(filter(is_cited, given))
            for cut in earlier:
                moved = c.map_terms(cut, flow.moving)
                # A domain whose terms may have no value adds to what must be shown.
                conditions = prepared.goals.translation.conditions(moved)
                is_plain = set(conditions) <= set(prepared.goals.lasting(prepared.granted))
                if not is_plain or is_cited(moved) or _recalls(prepared, moved):
                    used.add(along_run(cut))
            lemma = Lemma(leaf, frozenset(used))
        return self.record(bare, available, effort, lemma)


def along_run(formula: c.Formula) -> c.Formula:
    """Tells a cut, which is about variables along a run, from a fact about versions."""
    return c.Box(STILL, formula)


def _recalls(prepared: Prepared, formula: c.Formula) -> bool:
    """Whether the formula brings in a starting value, on which any step may rely."""
    table = prepared.bench.table
    symbols = table.closed(symbols_in(prepared.formula(formula)))
    return not symbols.isdisjoint(table.olds.values())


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


def _citation_test(prepared: Prepared, leaf: Leaf) -> Callable[[c.Formula], bool]:
    """Whether the leaf cites a fact."""
    goals, granted, mentioned = prepared.goals, prepared.granted, set(_mentions(leaf))
    readings = [granted, goals.lasting(granted), ()] if granted else [()]
    return lambda fact: any(
        not mentioned.isdisjoint(facts(goals.translation.perhaps(fact, g))) for g in readings
    )


class Facts:
    """The facts of one place in a program, translated once for all the questions there."""

    def __init__(
        self, obligations: Obligations, given: Sequence[c.Formula], questions: Sequence[c.Formula]
    ) -> None:
        """`questions` hold all the terms that will be asked about."""
        self._obligations, self._questions = obligations, questions
        self.all, self._available = given, frozenset(given)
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
        if lemma := self._by_fewer(extra, effort):
            return lemma
        with memory.bench.budget.allowing(_DEPTHS[effort][1]):
            lemma = self._by_arithmetic(extra, effort) or self._with_functions(extra, effort)
        return memory.record(goal, available, effort, lemma)

    def _by_fewer(self, extra: Sequence[c.Formula], effort: int) -> Lemma | None:
        """Facts that are harmless one by one can together put a goal out of reach."""
        if not effort or not extra or len(self.given) < _MANY_FACTS:
            return None
        fewer = influencing(self.given, c.names_in(*extra), self._obligations.constants)
        if len(fewer) > len(self.given) - _FEW_FACTS:
            return None
        return Facts(self._obligations, fewer, extra).contradicted(extra, effort)

    def _by_arithmetic(self, extra: Sequence[c.Formula], effort: int) -> Lemma | None:
        prepared, (base, steps, context) = self.prepared, self._context
        real, depth = prepared.bench.real, _DEPTHS[effort][0]
        readings = [self.reading(formula) for formula in extra]
        if readings:
            proof = real.implies(context.known, Not(And(tuple(readings))), depth)
        else:
            proof = real.refute(context.known, depth)
        if proof is None:
            return None
        leaf = prepared.leaf(pruned(base, Proof(tuple(steps), Weakening(proof))))
        return Lemma(leaf, frozenset(filter(_citation_test(prepared, leaf), [*self.given, *extra])))

    def _with_functions(self, extra: Sequence[c.Formula], effort: int) -> Lemma | None:
        kinds = {symbol.kind for symbol in self.prepared.bench.table.derived.values()}
        if not effort or not extra or kinds <= set(ALGEBRAIC_KINDS):
            return None
        *rest, last = given = [*relevant(self.given, c.names_in(*extra)), *extra]
        assertion = Assertion(c.all_of(rest), STILL, c.Not(last))
        leaf = Decision(Prepared(self._obligations.bench, assertion)).attempt(_FLOW_EFFORTS[effort])
        return None if leaf is None else Lemma(leaf, frozenset(given))
