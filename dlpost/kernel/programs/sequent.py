"""What is assumed at one place in the proof of a claim, and must be shown to be impossible.

A variable gets a new version whenever it changes, and facts speak of versions, so no fact ever
goes stale. As in `logic/translation.py`, to assume a formula is to assume that it is not false.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import replace

from dlpost.logic import claim as c
from dlpost.logic import term as t
from dlpost.logic.names import fresh
from dlpost.logic.record import record
from dlpost.logic.term import is_partial as is_partial
from dlpost.logic.term import is_total_step as is_total_step


@record
class Scope:
    """The values of the variables now, and before the nearest modality. Others are themselves."""

    now: Mapping[str, t.Term]
    before: Mapping[str, t.Term] | None = None

    def term(self, term: t.Term) -> t.Term:
        match term:
            case t.Variable(name):
                return self.now.get(name, term)
            case t.Old(body):
                return Scope(self.now if self.before is None else self.before).term(body)
        return t.map_operands(term, self.term)

    def formula(self, formula: c.Formula) -> c.Formula:
        return c.map_terms(formula, self.term)

    def setting(self, values: Mapping[str, t.Term]) -> Scope:
        return Scope({**self.now, **values}, self.before)

    def entering(self) -> Scope:
        return Scope(self.now, self.now)


# Facts, and what rules say of them, are in versions already.
VERSIONS = Scope({})


@record
class Item:
    """A formula that is not plain, assumed to hold or to fail.

    It is a disjunction, a `Forall` that holds, or a box whose scope has been entered.
    """

    formula: c.Formula
    holds: bool
    scope: Scope

    @property
    def steps(self) -> list[c.Program]:
        """The statements of a box that is to be shown."""
        if self.holds or not isinstance(self.formula, c.Box):
            raise ValueError("an item is not a box to be shown")
        return statements(self.formula.program)

    @property
    def post(self) -> c.Formula:
        if not isinstance(self.formula, c.Box):
            raise ValueError("an item is not a box")
        return self.formula.post


def statements(program: c.Program) -> list[c.Program]:
    if isinstance(program, c.If | c.While):
        return statements(c.desugared(program))
    if isinstance(program, c.Sequence):
        return [step for part in program.parts for step in statements(part)]
    return [program]


def simplified(formula: c.Formula) -> c.Formula:
    """The same formula, headed by `And`, `Or`, `Not`, `Forall` or `Box` if it is compound."""
    match formula:
        case c.Implies(left, right):
            return c.Or((c.Not(left), right))
        case c.Iff(left, right):
            return c.And((c.Implies(left, right), c.Implies(right, left)))
        case c.Exists(name, body, values):
            return c.Not(c.Forall(name, c.Not(body), values))
        case c.Diamond(program, post):
            return c.Not(c.Box(program, c.Not(post)))
    return formula


@record
class Sequent:
    facts: tuple[c.Formula, ...]
    items: tuple[Item, ...]
    # Every name that has a meaning here.
    taken: frozenset[str]

    @staticmethod
    def opening(claim: c.Formula) -> tuple[Sequent, Scope]:
        """No assumption yet, and a first version of each variable that the claim changes."""
        empty = Sequent((), (), frozenset(c.names_in(claim)))
        return empty.renewing(c.bound_names(claim), Scope({}))

    def renewing(self, names: Iterable[str], scope: Scope) -> tuple[Sequent, Scope]:
        """New versions of these variables, of which nothing is known."""
        taken, versions = set(self.taken), dict[str, t.Term]()
        for name in sorted(names):
            taken.add(version := fresh(name, taken))
            versions[name] = t.Variable(version)
        return replace(self, taken=frozenset(taken)), scope.setting(versions)

    def reserving(self, names: Iterable[str]) -> Sequent:
        return replace(self, taken=self.taken.union(names))

    def without(self, index: int) -> Sequent:
        return replace(self, items=self.items[:index] + self.items[index + 1 :])

    def assuming(self, formula: c.Formula, holds: bool, scope: Scope) -> Sequent:
        """Takes the formula apart as far as that needs no choice and makes no cases."""
        match shape := simplified(formula):
            case c.Not(body):
                return self.assuming(body, not holds, scope)
            case c.And(parts) | c.Or(parts) if isinstance(shape, c.And) == holds or len(parts) == 1:
                for part in parts:
                    self = self.assuming(part, holds, scope)
                return self
            case _ if c.is_plain(formula):
                fact = scope.formula(formula)
                return replace(self, facts=(*self.facts, fact if holds else c.Not(fact)))
            case c.Forall(name, body) if not holds:
                renewed, scope = self.renewing([name], scope)
                return renewed.assuming(body, holds, scope)
            case c.Box():
                scope = scope.entering()
        return replace(self, items=(*self.items, Item(shape, holds, scope)))

    def supposing(self, steps: Iterable[c.Program], post: c.Formula, scope: Scope) -> Sequent:
        """No run of the rest of a program ends where `post` is false."""
        if not (listed := tuple(steps)):
            return self.assuming(post, True, scope)
        box = c.Box(c.Sequence(listed), post)
        return replace(self, items=(*self.items, Item(box, True, scope)))

    def running(self, steps: Iterable[c.Program], post: c.Formula, scope: Scope) -> Sequent:
        """Some run of the rest of a program ends where `post` fails."""
        box = c.Box(c.Sequence(tuple(steps)), post)
        return replace(self, items=(*self.items, Item(box, False, scope)))
