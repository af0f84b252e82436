"""Converts certificates of format version 1. It is not trusted: the kernel checks the result.

There a claim was a formula of polynomials, and a symbol's name spelled its meaning: `old(x)`, or
`(1/(d))` for a constant divisor. Nothing outside this file reads a name.
"""

from __future__ import annotations

import json
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

from dlpost.kernel import certificate
from dlpost.kernel.arithmetic.evidence import Identity, RealProof, Split
from dlpost.kernel.certificate import Certificate
from dlpost.kernel.codec import MOST_SYMBOLS, Reader
from dlpost.kernel.flows import evidence as e
from dlpost.kernel.flows.context import Context, within
from dlpost.kernel.flows.run_evidence import Refutation
from dlpost.kernel.flows.weakest import Weakest
from dlpost.kernel.rejection import Rejected, require
from dlpost.logic import claim as c
from dlpost.logic import formula as f
from dlpost.logic import term as t
from dlpost.logic.assertion import assertions
from dlpost.logic.formula import ODE, TRUE, Atom, Fact, Formula, facts
from dlpost.logic.goal import Goal, Goals
from dlpost.logic.names import fresh
from dlpost.logic.poly import Ring, read, ring_of, variable
from dlpost.logic.symbols import Symbol, Table, applied, term_of
from dlpost.logic.text import written


@dataclass(frozen=True)
class Proofs:
    proofs: tuple[e.Proof, ...]


@dataclass(frozen=True)
class Failure:
    goal: int
    run: Refutation


@dataclass(frozen=True)
class _Content:
    claim: Formula
    evidence: Proofs | Failure | Weakest


def converted(data: dict[str, Any]) -> tuple[Certificate, str | None]:
    """The certificate in today's format, and what it does not show, if anything."""
    whole = _File(data)
    claim, evidence = whole.tree(whole.content.claim), whole.content.evidence
    if isinstance(evidence, Weakest):
        return Certificate(claim, certificate.Precondition(whole.table, evidence)), None
    goals, parts = whole.goals(), []
    for index, goal in enumerate(goals):
        # `old(k)` of a constant is now `k` itself, so a proof needs a variable in its place.
        olds = sorted(goal.table.olds.items())
        constants = [x for x, old in olds if old in goal.symbols and x not in goal.ode.evolving]
        file = _File(data, constants) if constants else whole
        parts.append((file, file.goals()[index] if constants else goal))
    is_proof = isinstance(evidence, Proofs)
    has_divisor = is_proof and any(map(_nonzero, goals))
    if has_divisor or any(file is not whole for file, _ in parts):
        claim = c.all_of(
            file.assertion(goal, _nonzero(goal) if is_proof else []) for file, goal in parts
        )
    if isinstance(evidence, Failure):
        require(0 <= evidence.goal < len(parts), "the claim has no such goal")
        file, _ = parts[evidence.goal]
        failure = certificate.Failure(file.table, evidence.goal, file.content.evidence.run)
        return Certificate(claim, failure), None
    require(len(evidence.proofs) == len(parts), "a goal has no proof")
    leaves = (
        _leaf(goal, Goals(assertion, file.table), file.content.evidence.proofs[index])
        for index, (assertion, (file, goal)) in enumerate(
            zip(assertions(claim) or (), parts, strict=True)
        )
    )
    caveat = "version 1 does not show that divisors are nonzero, so the claim assumes that they are"
    return Certificate(claim, certificate.Proofs(tuple(leaves))), caveat if has_divisor else None


class _File:
    """The content, in which `old` of each of `constants` is a variable that equals it."""

    def __init__(self, data: dict[str, Any], constants: Iterable[str] = ()) -> None:
        ties = {}
        for name in constants:
            ties[name] = fresh(name, data["symbols"])
            text = json.dumps(data, ensure_ascii=False)
            data = json.loads(text.replace(f"old({name})", ties[name]))
        names = data.get("symbols")
        if not isinstance(names, list) or not all(isinstance(name, str) for name in names):
            raise Rejected("symbols: expected a list of strings")
        require(len(names) <= MOST_SYMBOLS, "symbols: too many")
        ring = ring_of(names)
        self.table = Table(tuple(_symbol(name, ring) for name in names))
        olds = [symbol for symbol in self.table.symbols if symbol.kind == "old"]
        require(len(olds) == len(self.table.olds), "symbols: a variable has two old values")
        rest = {key: _migrated(value) for key, value in data.items() if key != "symbols"}
        self.content = Reader(ring).record(_Content, rest, "certificate")
        self._ties = [Atom(variable(ring, y) - variable(ring, x), "=") for x, y in ties.items()]
        self._meanings: dict[str, t.Term] = {}
        for symbol in self.table.inner_first(self.table.derived):
            term = applied(symbol.kind, [term_of(symbol.arguments[0], self._meanings)])
            # Under one fraction bar, divisors might not be factored into the same symbols again.
            self._meanings[symbol.name] = term if symbol in olds else t.Product((t.ONE, term))

    def goals(self) -> list[Goal]:
        return [
            Goal(self.table, f.all_of([pre, *self._ties]), ode, post)
            for pre, ode, post in _split(self.content.claim, TRUE)
        ]

    def assertion(self, goal: Goal, assumed: list[Atom]) -> c.Formula:
        pre = f.all_of([*assumed, goal.pre])
        post = f.Box(goal.ode, goal.post) if goal.ode.equations else goal.post
        return self.tree(post if pre == TRUE and goal.ode.equations else f.Implies(pre, post))

    def tree(self, formula: Formula) -> c.Formula:
        return written(formula, self._meanings)


def _symbol(name: str, ring: Ring) -> Symbol:
    if name.startswith("old(") and name.endswith(")"):
        return Symbol(name, "old", (read(name[4:-1], ring),))
    if name.startswith("(1/(") and name.endswith("))"):
        return Symbol(name, "inverse", (read(name[4:-2], ring),))
    return Symbol(name)


def _migrated(value: Any) -> Any:
    """The JSON of version 1 with the keys that the same rules have today."""
    if isinstance(value, list):
        return [_migrated(item) for item in value]
    if not isinstance(value, dict):
        return value
    record = {key: _migrated(item) for key, item in value.items()}
    match record.get("type"):
        case "Reciprocal":
            shown = record.pop("nonzero", False)
            return record | {"type": "Defined", "has_value": shown}
        case "LieTest":
            return record | {"domain": None}
        case "Refutation":
            return {"type": "Failure", "goal": record.pop("goal", None), "run": record}
    return record


def _split(claim: Formula, pre: Formula) -> list[tuple[Formula, ODE, Formula]]:
    match claim:
        case f.Implies(left, right) if not _has_box(left):
            return _split(right, f.all_of([pre, left]))
        case _ if not _has_box(claim):
            return [(pre, ODE(()), claim)]
        case f.Box(ode, post):
            return [(pre, ode, post)]
        case f.And(parts):
            return [goal for part in parts for goal in _split(part, pre)]
        case f.Or(parts) if len(boxed := [part for part in parts if _has_box(part)]) == 1:
            others = (f.Not(part) for part in parts if not _has_box(part))
            return _split(boxed[0], f.all_of([pre, *others]))
    raise Rejected("the claim is not made of safety assertions")


def _has_box(formula: Formula) -> bool:
    return any(isinstance(part, f.Box) for part in f.subformulas(formula))


def _nonzero(goal: Goal) -> list[Atom]:
    symbols = goal.table.inner_first(goal.symbols)
    return [Atom(symbol.arguments[0], "!=") for symbol in symbols if symbol.kind == "inverse"]


def _leaf(goal: Goal, goals: Goals, proof: e.Proof) -> e.Leaf:
    nonzero, entry = _nonzero(goal), facts(goals.starts().pre)
    granted = [(a, _implied([entry[i], *nonzero[:i]], a)) for i, a in enumerate(nonzero)]
    # An equation that stands for `old(k)` may be read today with the other sign.
    known = facts(goals.to_prove(nonzero).pre)
    ties = [e.Constant(a, _implied(known, a)) for a in facts(goal.pre) if a not in known]
    proof = _with_domains(proof, Context.of(goal))
    return e.Leaf(goal.table, tuple(granted), replace(proof, steps=(*ties, *proof.steps)))


def _implied(given: list[Fact], formula: Formula) -> RealProof:
    """By cases, each of which has `p != 0` beside `p = 0` or `-p = 0`."""
    given = [*facts(formula, holds=False), *given]
    for atom in (fact for fact in given if isinstance(fact, Atom) and fact.relation == "!="):
        for sign in map(atom.poly.context().constant, (1, -1)):
            if Atom(atom.poly * sign, "=") in given:
                return Identity((atom,), (), ((-sign, atom.poly * sign),))
    if (cases := next((fact for fact in given if isinstance(fact, f.Or)), None)) is None:
        raise Rejected("the claim does not read today as it was written")
    rest = [fact for fact in given if fact is not cases]
    return Split(cases, tuple(_implied(rest, f.Not(part)) for part in cases.parts))


def _with_domains(proof: e.Proof, context: Context) -> e.Proof:
    """A `LieTest` was about all that was known, which is now more."""
    steps = []
    for step in proof.steps:
        match step:
            case e.LieTest():
                step = replace(step, domain=context.known)
            case e.Cut():
                step = replace(step, proof=_with_domains(step.proof, context))
            case e.Confinement(walls):
                confined = context.knowing(within(walls, ">="))
                step = replace(step, proof=_with_domains(step.proof, confined))
        steps.append(step)
        context = context.after(step)
    match ending := proof.ending:
        case e.Cases(condition, if_true, if_false):
            if_true = _with_domains(if_true, context.starting(condition))
            if_false = _with_domains(if_false, context.starting(f.Not(condition)))
            ending = e.Cases(condition, if_true, if_false)
        case e.Transit(arrival=arrival, afterwards=afterwards):
            afterwards = _with_domains(afterwards, context.restarting(arrival))
            ending = replace(ending, afterwards=afterwards)
    return e.Proof(tuple(steps), ending)
