"""Reads certificates of format version 1 into goals and evidence for today's rules.

There a claim was a formula of polynomials, and a symbol's name spelled its meaning: `old(x)`, or
`(1/(d))` for a constant divisor. Nothing outside this file reads a name.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

from dlpost.kernel.arithmetic.check import Arithmetic
from dlpost.kernel.codec import MOST_SYMBOLS, Reader
from dlpost.kernel.flows.context import Context
from dlpost.kernel.flows.evidence import Proof
from dlpost.kernel.flows.refutation import check_refutation
from dlpost.kernel.flows.rules import Rules
from dlpost.kernel.flows.run_evidence import Refutation
from dlpost.kernel.flows.weakest import Weakest, check_weakest
from dlpost.kernel.rejection import Rejected, rejecting, require
from dlpost.logic.formula import (
    ODE,
    TRUE,
    And,
    Atom,
    Box,
    Formula,
    Iff,
    Implies,
    Not,
    Or,
    all_of,
    has_box,
    symbols_in,
)
from dlpost.logic.goal import Goal
from dlpost.logic.poly import Ring, read, ring_of
from dlpost.logic.symbols import Symbol, Table


@dataclass(frozen=True)
class Proofs:
    proofs: tuple[Proof, ...]


@dataclass(frozen=True)
class Failure:
    goal: int
    run: Refutation


@dataclass(frozen=True)
class _Content:
    claim: Formula
    evidence: Proofs | Failure | Weakest


def check(data: dict[str, Any]) -> tuple[Formula, bool]:
    """The claim, and whether it is refuted rather than proved. Raises Rejected if neither."""
    with rejecting("malformed"):
        names = data.get("symbols")
        if not isinstance(names, list) or not all(isinstance(name, str) for name in names):
            raise Rejected("symbols: expected a list of strings")
        require(len(names) <= MOST_SYMBOLS, "symbols: too many")
        ring = ring_of(names)
        table = Table(tuple(_symbol(name, ring) for name in names))
        olds = [symbol for symbol in table.symbols if symbol.kind == "old"]
        require(len(olds) == len(table.olds), "symbols: a variable has two old values")
        rest = {key: _migrated(value) for key, value in data.items() if key != "symbols"}
        content: _Content = Reader(ring).record(_Content, rest, "certificate")
    with rejecting("ill-formed"):
        require(symbols_in(content.claim) <= set(names), "a symbol of the claim is not listed")
        _check(content, table)
    return content.claim, isinstance(content.evidence, Failure)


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


def _check(content: _Content, table: Table) -> None:
    claim, real = content.claim, Arithmetic(table.ring)
    match content.evidence:
        case Proofs(proofs):
            require(len(proofs) == len(goals := _goals(claim, TRUE, table)), "a goal has no proof")
            for goal, proof in zip(goals, proofs, strict=True):
                Rules(real).proves(Context.of(goal), goal.post, proof)
        case Failure(index, run):
            goals = _goals(claim, TRUE, table)
            require(0 <= index < len(goals), "the claim has no such goal")
            # Version 1 gives no meaning to a reciprocal of zero.
            inverses = [s for s in table.inner_first(goals[index].symbols) if s.kind == "inverse"]
            nonzero = [Atom(symbol.arguments[0], "!=") for symbol in inverses]
            check_refutation(replace(goals[index], pre=And((goals[index].pre, *nonzero))), run)
        case Weakest() as weakest:
            if not (isinstance(claim, Iff) and isinstance(claim.right, Box)):
                raise Rejected("the claim does not state a weakest precondition")
            [goal] = _goals(Implies(claim.left, claim.right), TRUE, table)
            check_weakest(goal, weakest, real)


def _goals(claim: Formula, pre: Formula, table: Table) -> list[Goal]:
    match claim:
        case Implies(left, right) if not has_box(left):
            return _goals(right, all_of([pre, left]), table)
        case _ if not has_box(claim):
            return [Goal(table, pre, ODE(()), claim)]
        case Box(ode, post) if not has_box(post) and not has_box(ode.domain):
            require(
                ode.evolving.isdisjoint(table.derived), "only a plain name can have an equation"
            )
            goal = Goal(table, pre, replace(ode, rough=table.varying(ode.evolving)), post)
            require(goal.ode.rough.isdisjoint(goal.symbols), "a divisor is not constant")
            return [goal]
        case And(parts):
            return [goal for part in parts for goal in _goals(part, pre, table)]
        case Or(parts) if len(boxed := [part for part in parts if has_box(part)]) == 1:
            others = (Not(part) for part in parts if not has_box(part))
            return _goals(boxed[0], all_of([pre, *others]), table)
    raise Rejected("the claim is not made of safety assertions")
