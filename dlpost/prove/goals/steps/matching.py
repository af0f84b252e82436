"""The instances of a lemma that may fit a place, by matching its names with what stands there."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import fields, is_dataclass
from typing import Any

from dlpost.kernel.programs.sequent import statements
from dlpost.logic import claim as c
from dlpost.logic import term as t
from dlpost.logic.names import fresh
from dlpost.logic.rewriting import STEPS
from dlpost.prove.goals.programs.terms import parts_of
from dlpost.prove.goals.steps.stated import Lemma

Values = dict[str, t.Term]


def instances(
    lemma: Lemma,
    steps: Sequence[c.Program],
    wanted: Sequence[c.Formula],
    known: Sequence[c.Formula],
    names: set[str],
) -> Iterator[tuple[tuple[str, t.Term], ...]]:
    """First with the claim's `names` standing for themselves, and then with all to be matched.

    A lemma that is given values has no other instance, but for names that the claim lacks.
    """
    (premises, conclusion), stated = lemma.parts, dict(lemma.use.values)
    own = {name: t.Variable(name) for name in c.names_in(lemma.claim) & names}
    seen: list[Values] = []
    for values in [own | stated, *([] if stated else [{}])]:
        ending = conclusion
        if isinstance(conclusion, c.Box):
            ending = conclusion.post
            for pattern, step in zip(statements(conclusion.program), steps, strict=False):
                values = _matched(pattern, step, values) or values
        values = _matched(ending, c.all_of(wanted), values) or _among([ending], wanted, values)
        values = _among([part for f in premises for part in parts_of(f)], known, values)
        values = {name: value for name, value in values.items() if value != t.Variable(name)}
        taken = t.variables(*values.values())
        for node in c.nodes(lemma.claim):
            if isinstance(node, c.Forall | c.Exists) and node.name in taken - values.keys():
                values[node.name] = t.Variable(fresh(node.name, taken | names | own.keys()))
        if values not in seen:
            seen.append(values)
            yield tuple(sorted(values.items(), key=lambda pair: pair[0]))


def _among(patterns: Sequence[c.Formula], formulas: Sequence[c.Formula], values: Values) -> Values:
    """Each conjunct is matched with the first formula that fits, the most constrained first."""
    pending = [part for pattern in patterns for part in c.conjuncts(pattern)]
    while pending := [part for part in pending if not c.names_in(part) <= values.keys()]:
        pending.remove(part := max(pending, key=lambda f: len(c.names_in(f) & values.keys())))
        values = next(filter(None, (_matched(part, f, values) for f in formulas)), values)
    return values


def _matched(pattern: Any, subject: Any, values: Values) -> Values | None:
    """The values, with those added that make the pattern the subject."""
    if isinstance(pattern, t.Variable):
        is_term = isinstance(subject, t.Term) and values.get(pattern.name, subject) == subject
        return values | {pattern.name: subject} if is_term else None
    if type(pattern) is not type(subject):
        return None
    if isinstance(pattern, c.System):
        rows = _matched(_rows(pattern), _rows(subject), values)
        return rows and _among([pattern.domain], c.conjuncts(subject.domain), rows)
    if is_dataclass(pattern):
        return _matched(_parts(pattern), _parts(subject), values)
    if not isinstance(pattern, tuple):
        return values if pattern == subject else None
    found: Values | None = values if len(pattern) == len(subject) else None
    for pair in zip(pattern, subject, strict=False):
        found = None if found is None else _matched(*pair, found)
    return found


def _rows(system: c.System) -> tuple[tuple[t.Term, ...], ...]:
    rates = ((t.Variable(name), rate) for name, rate in system.equations)
    return (*rates, *((t.Variable(name), low, high) for name, low, high in system.inputs))


def _parts(node: Any) -> tuple[Any, ...]:
    own = (f.name for f in fields(node) if f.compare and f.name not in STEPS)
    return tuple(t.Variable(node.name) if name == "name" else getattr(node, name) for name in own)
