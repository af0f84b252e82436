"""A claim that implies the given one, whatever value a quotient by zero has.

The argument is in docs/trust.md. A quotient that is left as written must be shown to have a value.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any

from dlpost.kernel.programs.sequent import is_partial
from dlpost.logic import claim as c
from dlpost.logic import term as t
from dlpost.logic.names import fresh
from dlpost.logic.rewriting import rebuilt
from dlpost.prove.goals.programs.obligations import Facts, Obligations
from dlpost.prove.goals.programs.terms import Algebra
from dlpost.prove.workbench import Workbench


def _nonzero(divisor: t.Term) -> c.Formula:
    return c.Compare(divisor, "!=", t.ZERO)


def _total(formula: c.Formula) -> list[c.Formula]:
    return [f for f in c.conjuncts(formula) if c.is_plain(f) and not is_partial(c.terms_in(f))]


def _mapped(root: Any, change: Callable[[t.Term], t.Term]) -> Any:
    def changed(_: Any, node: Any) -> Any:
        match node:
            case c.Compare():
                return c.map_terms(node, change)
            case c.Assign(_, value) if value:
                return replace(node, value=change(value))
            case c.System(equations):
                return replace(node, equations=tuple((x, change(rate)) for x, rate in equations))
        return node

    return rebuilt(root, changed)


def _without_tangents(term: t.Term) -> t.Term:
    match term := t.map_operands(term, _without_tangents):
        case t.Call("tan", angle):
            return t.Product((t.Call("sin", angle), t.Inverse(t.Call("cos", angle))))
    return term


class _Values:
    """New variables for the quotients of one state, each with what is known of it."""

    def __init__(self, taken: set[str], is_wanted: Callable[[t.Term, t.Term], bool]) -> None:
        self._taken, self._is_wanted = taken, is_wanted
        self._named: dict[tuple[tuple[t.Term, ...], t.Term], t.Term] = {}
        self.rows: list[tuple[str, c.Formula]] = []

    def term(self, term: t.Term, is_hint: bool = False) -> t.Term:
        """A hint only uses the variables that there are."""
        term = t.map_operands(term, lambda part: self.term(part, is_hint))
        if not isinstance(term, t.Product):
            return term
        factors: list[t.Term] = []
        for part in term.parts:
            value = isinstance(part, t.Inverse) and self._quotient(factors, part.body, is_hint)
            factors = [value] if value else [*factors, part]
        return term if tuple(factors) == term.parts else t.product_of(factors)

    def _quotient(self, factors: list[t.Term], divisor: t.Term, is_hint: bool) -> t.Term | None:
        key, dividend = (tuple(factors), divisor), t.product_of(factors)
        # `-a/b` and `(-a)/b` are one tree here, and two quotients for KeYmaera X.
        is_signed = any(isinstance(factor, t.Negative) for factor in factors)
        if is_hint or key in self._named and not is_signed:
            return self._named.get(key)
        if not self._is_wanted(dividend, divisor):
            return None
        self._taken.add(name := fresh("quotient", self._taken))
        value = self._named[key] = t.Variable(name)
        exact = c.Compare(t.Product((value, divisor)), "=", dividend)
        self.rows.append((name, c.Implies(_nonzero(divisor), exact)))
        return value

    def everywhere(self, root: Any, is_hint: bool = False) -> Any:
        def in_hints(_: Any, node: Any) -> Any:
            hints = tuple(self.everywhere(hint, True) for hint in getattr(node, "hints", ()))
            return replace(node, hints=hints) if hints else node

        return rebuilt(_mapped(root, lambda term: self.term(term, is_hint)), in_hints)

    def before(self, step: c.Program) -> c.Program:
        chosen = (own for name, known in self.rows for own in (c.Assign(name, None), c.Test(known)))
        return c.Sequence((*chosen, step)) if self.rows else step


class Strengthening:
    def __init__(self, claim: c.Formula, bench: Workbench) -> None:
        self._claim, self._changing = _mapped(claim, _without_tangents), c.bound_names(claim)
        self._obligations = Obligations(bench, claim)
        steps = [hint for node in c.nodes(claim) for hint in getattr(node, "hints", ())]
        self._taken = c.names_in(claim, *steps)
        self._constant: list[c.Formula] = []
        while isinstance(claim, c.Implies):
            self._constant += (f for f in _total(claim.left) if not c.names_in(f) & self._changing)
            claim = claim.right
        self._conditions: list[c.Formula] = []
        # The divisors that may be zero.
        self.divisors: dict[t.Term, None] = {}

    def claim(self) -> c.Formula:
        values = self._values(self._changing)
        claim = self._formula(values.everywhere(self._claim), True)
        if values.rows:
            claim = c.Implies(c.all_of(known for _, known in values.rows), claim)
        return c.And((*dict.fromkeys(self._conditions), claim)) if self._conditions else claim

    def _follows(self, given: list[c.Formula], goal: c.Formula) -> bool:
        """This only guides the choice of quotients. What rests on it is part of the claim."""
        facts = Facts(self._obligations, given, [goal])
        return facts.follows(goal, 2 if facts.given else 0)

    def _is_doubtful(self, divisor: t.Term) -> bool:
        """Whether it may be zero where it has a value."""
        needs = Algebra([divisor]).conditions(goal := _nonzero(divisor))
        if not t.variables(divisor) or self._follows([*self._constant, *needs], goal):
            return False
        self.divisors[divisor] = None
        return True

    def _values(self, moving: Iterable[str] = ()) -> _Values:
        """For the quotients that mention none of these names."""

        def is_wanted(dividend: t.Term, divisor: t.Term) -> bool:
            return t.variables(dividend, divisor).isdisjoint(moving) and self._is_doubtful(divisor)

        return _Values(self._taken, is_wanted)

    def _guards(self, node: c.Node) -> list[c.Formula]:
        return [_nonzero(x) for x in _divisors(c.terms_in(node)) if self._is_doubtful(x)]

    def _formula(self, formula: c.Formula, stronger: bool) -> c.Formula:
        """One that implies it, or else one that it implies."""
        if c.is_plain(formula):
            own = c.conjuncts(formula)
            if not (doubtful := [part for part in own if self._guards(part)]):
                return formula
            body = (values := self._values()).everywhere(c.all_of(doubtful))
            for name, known in reversed(values.rows):
                body = c.Implies(known, body) if stronger else c.And((known, body))
                body = (c.Forall if stronger else c.Exists)(name, body)
            return c.all_of([*(part for part in own if part not in doubtful), body])
        match formula:
            case c.And(parts) | c.Or(parts):
                return type(formula)(tuple(self._formula(part, stronger) for part in parts))
            case c.Not(body):
                return c.Not(self._formula(body, not stronger))
            case c.Implies(left, right):
                return c.Implies(self._formula(left, not stronger), self._formula(right, stronger))
            case c.Iff(left, right) if is_partial(c.terms_in(formula)):
                both = c.And((c.Implies(left, right), c.Implies(right, left)))
                return self._formula(both, stronger)
            case c.Forall(_, body) | c.Exists(_, body):
                return replace(formula, body=self._formula(body, stronger))
            case c.Box(program, post) | c.Diamond(program, post):
                more = stronger == isinstance(formula, c.Box)
                return type(formula)(self._program(program, more), self._formula(post, stronger))
        return formula

    def _program(self, program: c.Program, more: bool) -> c.Program:
        """One that has all its runs, or else one that has no others."""
        if not is_partial(c.terms_in(program)):
            return program
        match program:
            case c.Sequence(parts) | c.Choice(parts):
                return replace(program, parts=tuple(self._program(part, more) for part in parts))
            case c.Loop(body):
                return replace(program, body=self._program(body, more))
            case c.If() | c.While():
                return self._program(c.desugared(program), more)
            case c.Test(condition) if not more or not c.is_plain(condition):
                return replace(program, condition=self._formula(condition, not more))
            case c.System() if more:
                return self._flow(program)
            case c.System(_, domain):
                return replace(program, domain=c.all_of([*self._guards(program), domain]))
        if more:
            return (values := self._values()).before(values.everywhere(program))
        return c.Sequence((*map(c.Test, self._guards(program)), program))

    def _flow(self, system: c.System) -> c.Program:
        """Steady quotients get their values first, and other steady divisors make two cases."""
        system = (values := self._values(system.changing)).everywhere(system)
        steady = [f for f in self._guards(system) if c.names_in(f).isdisjoint(system.changing)]
        flow = self._forgetting(system, steady)
        if steady:
            usual = c.all_of(steady)
            other = c.Sequence((c.Test(c.Not(usual)), self._forgetting(system, [])))
            flow = c.Choice((c.Sequence((c.Test(usual), flow)), other), system.line)
        return values.before(flow)

    def _forgetting(self, system: c.System, steady: list[c.Formula]) -> c.Program:
        """Without what depends on a quotient that evolves, if its divisor may be zero."""
        given = [*self._constant, *_total(system.domain)]

        def is_lost(terms: Iterable[t.Term]) -> bool:
            needs = [_nonzero(x) for x in _divisors(terms) if t.variables(x)]
            needs = [need for need in needs if need not in steady]
            if not all(self._follows(given, need) for need in needs):
                return True
            moving = (need for need in needs if c.names_in(need).intersection(system.changing))
            self._conditions += (c.Implies(c.all_of(given), need) for need in moving)
            return False

        lost = {x for x, rate in system.equations if is_lost([rate])}
        for _ in system.equations:
            lost |= {x for x, rate in system.equations if t.variables(rate) & lost}
        parts = c.conjuncts(system.domain)
        kept = [f for f in parts if not c.names_in(f) & lost and not is_lost(c.terms_in(f))]
        if not lost and kept == parts:
            return system
        rates = tuple((x, rate) for x, rate in system.equations if x not in lost)
        hints = tuple(hint for hint in system.hints if not c.names_in(hint) & lost)
        rest = replace(system, equations=rates, domain=c.all_of(kept), hints=hints, ghosts=())
        free = (c.Assign(x, None) for x in sorted(lost))
        after = c.Sequence((*free, self._program(c.Test(system.domain), True)))
        return c.Sequence((rest, after)) if rates else after


def _divisors(terms: Iterable[t.Term]) -> list[t.Term]:
    """The inner ones first."""
    found = [part.body for part in t.subterms(*terms) if isinstance(part, t.Inverse)]
    return list(dict.fromkeys(reversed(found)))
