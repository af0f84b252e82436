"""Safety assertions, and how a claim splits into them."""

from __future__ import annotations

from dataclasses import dataclass

from dlpost.logic.formula import (
    ODE,
    TRUE,
    And,
    Box,
    Formula,
    Implies,
    Not,
    Or,
    all_of,
    has_box,
)


class NotSafety(ValueError):
    """The claim is not a conjunction of safety assertions. The text names the construct."""


@dataclass(frozen=True)
class Goal:
    """`pre -> [ode] post`. Plain arithmetic has a system with no equations."""

    pre: Formula
    ode: ODE
    post: Formula

    @property
    def formula(self) -> Formula:
        return Implies(self.pre, Box(self.ode, self.post))


def goals(claim: Formula, pre: Formula = TRUE) -> list[Goal]:
    """Goals that are all valid exactly when `pre -> claim` is."""
    match claim:
        case Implies(left, right) if not has_box(left):
            return goals(right, all_of([pre, left]))
        case _ if not has_box(claim):
            return [Goal(pre, ODE(()), claim)]
        case Box(ode, post) if not has_box(post) and not has_box(ode.domain):
            return [Goal(pre, ode, post)]
        case Box():
            raise NotSafety("a box inside a box")
        case And(parts):
            return [goal for part in parts for goal in goals(part, pre)]
        case Or(parts) if len(boxed := [part for part in parts if has_box(part)]) == 1:
            return goals(boxed[0], all_of([pre, *(Not(p) for p in parts if not has_box(p))]))
        case Or():
            raise NotSafety("a disjunction of boxes")
    raise NotSafety("a box that is assumed, negated or under `<->`")
