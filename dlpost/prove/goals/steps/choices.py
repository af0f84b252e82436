"""Stated values: for a quantifier, and for the free choices on the way through a diamond."""

from __future__ import annotations

from collections.abc import Iterator

from dlpost.kernel.programs.evidence import Advance, Instance
from dlpost.kernel.programs.liveness import assumed_steps
from dlpost.kernel.programs.rules import successors
from dlpost.kernel.programs.sequent import Item, Sequent
from dlpost.logic import claim as c
from dlpost.logic.rewriting import GUIDES, has_steps
from dlpost.prove.goals.programs.items import each_case
from dlpost.prove.goals.programs.plan import Applied, Plan
from dlpost.prove.goals.steps.runner import Runner, is_used
from dlpost.prove.goals.steps.stated import value_text


def guided(runner: Runner, sequent: Sequent) -> Iterator[tuple[int, Item]]:
    """The assumed items that have a step to follow."""
    for index, item in enumerate(sequent.items):
        match item.formula:
            case c.Forall(values=values) if values and not is_used(runner, item):
                yield index, item
            case c.Box() if item.holds and has_steps(item.formula, kinds=GUIDES):
                yield from [] if is_used(runner, item) else [(index, item)]


def followed(runner: Runner, sequent: Sequent, index: int, trail: tuple[str, ...]) -> Plan | None:
    item = sequent.items[index]
    if isinstance(item.formula, c.Forall):
        return _instantiated(runner, sequent, index, item.formula, trail)
    match next(iter(assumed_steps(item)), None):
        case c.Loop() | c.System() as head if head.variants or getattr(head, "values", ()):
            from dlpost.prove.goals.diamonds.search import through

            return through(runner, sequent, index, searching=False)
        case c.Assign(_, None, values=values):
            for value in map(item.scope.term, values):
                rule = Advance(index, value)
                plan = each_case(sequent, rule, lambda case: runner.prove(case, trail))
                if _noted(runner, [value_text(values)], plan):
                    return plan
        case c.Assign() | c.Test() | c.Choice():
            return each_case(sequent, Advance(index, None), lambda case: runner.prove(case, trail))
    return None


def _instantiated(
    runner: Runner, sequent: Sequent, index: int, forall: c.Forall, trail: tuple[str, ...]
) -> Plan | None:
    """Plain instances are all assumed at once. One with a program is tried by itself."""
    rows = range(len(forall.values))
    is_plain = not any(isinstance(node, c.Box | c.Diamond) for node in c.nodes(forall))
    for group in [rows] if is_plain else [[row] for row in rows]:
        known, rules, texts, inner = sequent, list[Instance](), list[str](), list[Item]()
        for row in group:
            place: int | None = index
            # `exists p, q @value(a, b)` is two quantifiers, each with its column of values.
            while place is not None and isinstance(own := known.items[place].formula, c.Forall):
                if len(own.values) != len(rows):
                    break
                inner.append(item := known.items[place])
                texts.append(value_text(own.values))
                rules.append(Instance(place, item.scope.term(own.values[row])))
                count, [known] = len(known.items), successors(known, rules[-1])
                place = count if len(known.items) == count + 1 else None
        with runner.setting(using=tuple(inner)):
            plan = runner.prove(known, trail)
        if _noted(runner, texts, plan) and plan:
            for rule in reversed(rules):
                plan = Applied(rule, (plan,))
            return plan
    return None


def _noted(runner: Runner, texts: list[str], plan: Plan | None) -> bool:
    for text in texts:
        if plan is None:
            runner.steps.fault(text, "the claim is not proved with it")
        else:
            runner.steps.keep(text)
    return plan is not None
