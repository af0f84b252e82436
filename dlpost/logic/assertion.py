"""Claims about one system, and how a claim with no other program splits into them."""

from __future__ import annotations

from dlpost.logic import claim as c
from dlpost.logic.record import record
from dlpost.logic.term import Old, Term, Variable, subterms, variables

STILL = c.System(())


@record
class Assertion:
    """`pre -> [system] post`, with plain formulas. Arithmetic has a system with no equations."""

    pre: c.Formula
    system: c.System
    post: c.Formula

    @property
    def claim(self) -> c.Formula:
        conclusion = c.Box(self.system, self.post) if self.system.changing else self.post
        return conclusion if self.pre == c.TRUE else c.Implies(self.pre, conclusion)

    @property
    def terms(self) -> list[Term]:
        names = map(Variable, self.system.changing)
        return [*names, *c.terms_in(self.pre, self.system, self.post)]


def assertions(claim: c.Formula, pre: c.Formula = c.TRUE) -> list[Assertion] | None:
    """Assertions that are all valid exactly when `pre -> claim` is, if the claim is so simple."""
    match claim:
        case c.Implies(left, right) if c.is_plain(left):
            return assertions(right, c.all_of([pre, left]))
        case _ if c.is_plain(claim):
            return [Assertion(pre, STILL, claim)]
        case c.Box(c.System() as system, post) if c.is_plain(post):
            # An input starts afresh, so what was said of its name before is about another value.
            if not system.inputs or not _recalls_inputs(pre, claim, system):
                return [Assertion(pre, system, post)]
        case c.And(parts):
            split = [assertions(part, pre) for part in parts]
            if None not in split:
                return [assertion for group in split for assertion in group or ()]
        case c.Or(parts) if len(boxed := [part for part in parts if not c.is_plain(part)]) == 1:
            return assertions(
                boxed[0], c.all_of([pre, *(c.Not(p) for p in parts if c.is_plain(p))])
            )
    return None


def _recalls_inputs(pre: c.Formula, box: c.Formula, system: c.System) -> bool:
    olds = (part for part in subterms(*c.terms_in(box)) if isinstance(part, Old))
    earlier = c.names_in(pre) | variables(*olds)
    return any(name in earlier for name, _, _ in system.inputs)
