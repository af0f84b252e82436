"""A proof as the search leaves it, and the kernel's rules for the part of it that is needed."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from typing import TypeAlias

from dlpost.kernel.programs.evidence import (
    Accompany,
    Along,
    Assert,
    Close,
    Continue,
    Descend,
    Eliminate,
    Evolve,
    Execute,
    Induct,
    Join,
    Least,
    Limit,
    Near,
    Restrict,
    Rule,
)
from dlpost.kernel.programs.rules import Flow, successors
from dlpost.kernel.programs.sequent import Scope, Sequent, is_partial
from dlpost.logic import claim as c
from dlpost.prove.goals.programs.obligations import Cut, Lemma

Needs: TypeAlias = set[c.Formula]
_WITH_PREMISES = Assert, Accompany, Continue, Restrict, Least, Near, Descend, Limit


@dataclass(frozen=True)
class Closed:
    lemma: Lemma


@dataclass(frozen=True)
class Eliminated:
    used: tuple[c.Formula, ...]


@dataclass(frozen=True)
class Applied:
    """A rule that cites no fact. `system` is the one that it solves, if it does."""

    rule: Rule
    cases: tuple[Plan, ...]
    system: c.System | None = None


@dataclass(frozen=True)
class Concluded:
    """The end of a program, with a plan for each part of the postcondition that was shown."""

    rule: Execute
    parts: dict[c.Formula, Plan]


@dataclass(frozen=True)
class Summarised:
    """A loop or a choice, after which only `parts` are known, as the facts that each gives.

    `proofs` show the parts: at the start and after a round, or after the choice.
    """

    item: int
    statement: c.Program
    scope: Scope
    parts: dict[c.Formula, tuple[c.Formula, ...]]
    proofs: tuple[Plan, ...]
    rest: Plan


@dataclass(frozen=True)
class Evolved:
    item: int
    system: c.System
    scope: Scope
    clock: str | None
    cuts: tuple[Cut, ...]
    # For each cut, the facts that it gives after the system.
    gives: tuple[tuple[c.Formula, ...], ...]
    rest: Plan


Plan: TypeAlias = Closed | Eliminated | Applied | Concluded | Summarised | Evolved


def sliced(plan: Plan, wanted: Collection[c.Formula] | None = None) -> tuple[Plan, Needs]:
    """The plan for just these parts of the postcondition, and the facts that it then needs."""
    match plan:
        case Closed(lemma):
            return plan, set(lemma.used)
        case Eliminated(used):
            return plan, set(used)
        case Applied(rule, cases):
            # The earlier cases of these rules have postconditions of their own.
            own = len(cases) - 1 if isinstance(rule, _WITH_PREMISES) else 0
            inner = [sliced(case, None if i < own else wanted) for i, case in enumerate(cases)]
            return replace(plan, cases=tuple(p for p, _ in inner)), _union(inner)
        case Concluded(rule, parts):
            kept = {
                part: sliced(p) for part, p in parts.items() if wanted is None or part in wanted
            }
            return Concluded(rule, {part: p for part, (p, _) in kept.items()}), _union(
                kept.values()
            )
        case Summarised():
            return _sliced_summary(plan, wanted)
        case Evolved():
            return _sliced_flow(plan, wanted)


def _union(results: Collection[tuple[Plan, Needs]]) -> Needs:
    return set[c.Formula]().union(*(needs for _, needs in results))


def _sliced_summary(plan: Summarised, wanted: Collection[c.Formula] | None) -> tuple[Plan, Needs]:
    rest, needs = sliced(plan.rest, wanted)
    size, proofs = -1, list[tuple[Plan, Needs]]()
    while True:
        parts = {
            part: gives
            for part, gives in plan.parts.items()
            if not needs.isdisjoint(gives) or not c.is_plain(part)
        }
        if len(parts) == size:
            return replace(plan, parts=parts, proofs=tuple(p for p, _ in proofs), rest=rest), needs
        size, proofs = len(parts), [sliced(proof, parts) for proof in plan.proofs]
        needs |= _union(proofs)


def _sliced_flow(plan: Evolved, wanted: Collection[c.Formula] | None) -> tuple[Plan, Needs]:
    rest, needs = sliced(plan.rest, wanted)
    kept: list[int] = []
    for index, cut in reversed(list(enumerate(plan.cuts))):
        # Any one cut shows that the system's terms have values.
        is_only = not index and not kept and is_partial(c.terms_in(plan.system))
        if is_only or not needs.isdisjoint(plan.gives[index]):
            kept.insert(0, index)
            needs |= cut.used
    cuts, gives = tuple(plan.cuts[i] for i in kept), tuple(plan.gives[i] for i in kept)
    return replace(plan, cuts=cuts, gives=gives, rest=rest), needs


def subplans(plan: Plan) -> tuple[Plan, ...]:
    match plan:
        case Applied(_, cases):
            return cases
        case Concluded(_, parts):
            return tuple(parts.values())
        case Summarised():
            return (*plan.proofs, plan.rest)
        case Evolved():
            return (plan.rest,)
    return ()


def walk(plan: Plan) -> Iterator[Plan]:
    pending = [plan]
    while pending:
        yield (current := pending.pop())
        pending += reversed(subplans(current))


def rules_of(plan: Plan, sequent: Sequent) -> tuple[Rule, ...]:
    """Follows the plan from the sequent, to learn where each fact stands."""
    rules: list[Rule] = []
    pending = [(plan, sequent)]
    # Each fact is hashed once, though it stands in many sequents. It is kept for its identity.
    hashes: dict[int, tuple[int, c.Formula]] = {}
    while pending:
        plan, sequent = pending.pop()
        rule, following = _rule(plan, sequent, hashes)
        rules.append(rule)
        plans = subplans(plan)
        if isinstance(plan, Concluded):
            stated = c.conjuncts(sequent.items[plan.rule.item].post)
            plans = tuple(plan.parts[part] for part in stated)
        pending += reversed(list(zip(plans, following, strict=True)))
    return tuple(rules)


def _rule(
    plan: Plan, sequent: Sequent, hashes: dict[int, tuple[int, c.Formula]]
) -> tuple[Rule, list[Sequent]]:
    def places(used: Collection[c.Formula]) -> tuple[int, ...]:
        hashes.update({id(f): (hash(f), f) for f in sequent.facts if id(f) not in hashes})
        wanted = set(map(hash, used))
        alike = ((i, f) for i, f in enumerate(sequent.facts) if hashes[id(f)][0] in wanted)
        return tuple({fact: i for i, fact in alike if fact in used}.values())

    match plan:
        case Closed(lemma):
            return Close(places(lemma.used), lemma.leaf), []
        case Eliminated(used):
            index = {fact: i for i, fact in enumerate(sequent.facts)}
            return Eliminate(tuple(index[fact] for fact in used)), []
        case Evolved(item, _, _, clock, cuts):
            shown = [cut.formula for cut in cuts]
            along = tuple(Along(cut.formula, places(cut.used), (), cut.proof) for cut in cuts)
            return Evolve(item, clock, along), [Flow(sequent, item, clock).after(shown)]
        case Summarised(item, statement, _, parts):
            kind = Induct if isinstance(statement, c.Loop) else Join
            rule: Rule = kind(item, c.And(tuple(parts)))
        case _:
            rule = plan.rule
    return rule, successors(sequent, rule)
