"""The conditions that `post`, `pre`, `lie` and `laws` assume, so that their terms have values."""

from __future__ import annotations

from collections.abc import Container, Iterable, Sequence
from dataclasses import replace

from dlpost.kernel.arithmetic.definitions import is_smooth
from dlpost.logic import claim as c
from dlpost.logic import term as t
from dlpost.logic.assertion import Assertion
from dlpost.logic.claim_text import formula_text
from dlpost.logic.dependence import reachable
from dlpost.logic.discovery import table_for
from dlpost.logic.formula import ODE, Atom, Fact, facts
from dlpost.logic.goal import Goals
from dlpost.logic.poly import Poly, positions, symbols_of, total
from dlpost.logic.record import record
from dlpost.logic.symbols import Symbol, Table
from dlpost.logic.translation import KINKS, Terms
from dlpost.outcome import Line, line
from dlpost.prove.laws.lookup import Lookup
from dlpost.prove.workbench import OutOfScope, Workbench
from dlpost.real.prover import symbols_of_fact


@record
class Assumed:
    """A precondition and a system, with the conditions added to the first or to the domain."""

    pre: c.Formula
    system: c.System
    conditions: tuple[c.Formula, ...]


def assumed_lines(conditions: Sequence[c.Formula]) -> list[Line]:
    if len(conditions) <= 4:
        return [line("assuming", c.all_of(conditions))] if conditions else []
    return [line("" if index else "assuming", part) for index, part in enumerate(conditions)]


def assume(bench: Workbench, pre: c.Formula, system: c.System, terms: Sequence[t.Term]) -> Assumed:
    """So that the terms have values and all their derivatives, as far as no kink prevents it."""
    if not any(map(_may_lack_value, t.subterms(*terms, *c.terms_in(pre, system)))):
        return Assumed(pre, system, ())
    setting = Setting(bench, pre, system, terms)
    names = [*setting.ode.rates, *(x for term in terms for x in symbols_of(setting.poly(term)))]
    ode = smoothed(setting.table, setting.ode)
    return setting.assuming(terms, needed_smooth(setting.table, ode, names))


def _may_lack_value(term: t.Term) -> bool:
    match term:
        case t.Power(_, t.Number(text)):
            return not text.isdigit()
        case t.Inverse(t.Number() as number):
            return not number.value
    return isinstance(term, t.Power | t.Inverse | t.Call)


class Flow:
    """A system in the polynomials of the bench's table, and what holds at its start."""

    def __init__(self, bench: Workbench, ode: ODE, start: list[Fact]) -> None:
        self.bench, self.table, self.ode, self.start = bench, bench.table, ode, start
        self.domain, self.conditions = list[Fact](), dict[Atom, None]()


class Setting(Flow):
    """A system and its starts in polynomials, with symbols for some further terms."""

    def __init__(
        self, bench: Workbench, pre: c.Formula, system: c.System, terms: Iterable[t.Term] = ()
    ) -> None:
        assertion = Assertion(pre, system, c.TRUE)
        self.table = table_for([*assertion.terms, *terms], system.changing, derivatives=True)
        self.pre, self.system, self.bench = pre, system, bench.over(self.table)
        self.goals = Goals(assertion, self.table)
        read = self.goals.translation
        self._of_pre, self._of_domain = read.conditions(pre), read.conditions(system.domain)
        # The conditions of the precondition, the domain and the right-hand sides.
        self.conditions = dict.fromkeys([*self._of_pre, *self._of_domain, *self.goals.needs])
        self.start = facts(read.perhaps(pre, self.conditions))
        self.domain = facts(read.perhaps(system.domain, self.conditions))
        self.ode = self.goals.starts().ode

    def poly(self, term: t.Term) -> Poly:
        return self.goals.translation.value(term).poly

    def assuming(self, terms: Iterable[t.Term], smooth: Iterable[str] = ()) -> Assumed:
        """With values for `terms` along runs, and derivatives for the symbols `smooth`."""
        needs, symbols = self.goals.needs, self.table.inner_first(self.table.closed(smooth))
        read = [need for x in terms for need in self.goals.translation.value(x).conditions]
        read += (
            fact
            for symbol in symbols
            if symbol.name in self.ode.rough
            for fact in facts(is_smooth(symbol))
            if isinstance(fact, Atom)
        )
        # A run lasts only while its right-hand side has a value, so that needs no domain.
        throughout = {need for need in (*self._of_domain, *read) if not needs.get(need)}
        throughout.difference_update(self.goals.lasting(throughout))
        stated, wanted = [*self.start, *self.domain], dict.fromkeys([*self.conditions, *read])
        at_start = Lookup(self.bench, stated)
        lasting = (
            fact for fact in self.start if self.ode.evolving.isdisjoint(symbols_of_fact(fact))
        )
        always = Lookup(self.bench, [*lasting, *self.domain])
        first, later, listed = list[c.Formula](), list[c.Formula](), list[c.Formula]()
        for need in dict.fromkeys(_strictest(need, wanted) for need in wanted):
            self.bench.budget.check()
            is_later = need in throughout or Atom(need.poly, ">=") in throughout
            if not (always if is_later else at_start).readily_shows(need, len(wanted)):
                listed.append(written := self.bench.written(need))
                if at_start.readily_shows(need.negated()):
                    problem = f"a term needs {formula_text(written)}, which is false at the start"
                    raise OutOfScope(f"{problem}; change the precondition or the term")
                (later if is_later else first).append(written)
            at_start.add(need)
            if is_later or needs.get(need) or self.goals.lasting([need]):
                always.add(need)
        system = replace(self.system, domain=c.all_of([*later, self.system.domain]))
        return Assumed(
            c.all_of([*first, self.pre]) if first else self.pre,
            system if later else self.system,
            tuple(listed),
        )


def _strictest(need: Atom, among: Container[Atom]) -> Atom:
    strict = Atom(need.poly, ">")
    return strict if need.relation == ">=" and strict in among else need


def smoothable(table: Table, ode: ODE) -> list[Symbol]:
    """The rough symbols with no kink or input inside them, inner ones first."""
    blocked, found = set(ode.rough.difference(table.derived)), []
    for symbol in table.inner_first(ode.rough):
        if symbol.kind in KINKS or not blocked.isdisjoint(table.inside[symbol.name]):
            blocked.add(symbol.name)
        else:
            found.append(symbol)
    return found


def smoothed(table: Table, ode: ODE) -> ODE:
    """The system with the chain rule's equation for each symbol that can have one."""
    ring, rates = table.ring, dict(ode.equations)
    terms = Terms(ring, table.index, ())
    for symbol in smoothable(table, ode):
        parts = (
            partial * argument.derivative(positions(ring)[name]) * rates[name]
            for partial, argument in zip(terms.partials(symbol), symbol.arguments, strict=True)
            for name in symbols_of(argument)
            if name in rates
        )
        rates[symbol.name] = total(ring, parts)
    return ODE(tuple(rates.items()), ode.domain, ode.rough.difference(rates))


def needed_smooth(table: Table, ode: ODE, names: Iterable[str]) -> set[str]:
    """The symbols of the smoothed system that some higher derivative of these can hold."""

    def read_by(name: str) -> list[str]:
        rate = ode.rates.get(name)
        return [*table.inside.get(name, ()), *(symbols_of(rate) if rate else ())]

    return reachable(names, read_by).intersection(ode.rates, table.derived)
