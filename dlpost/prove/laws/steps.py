"""The steps of a proof that give derived symbols their equations."""

from __future__ import annotations

from collections.abc import Iterable

from dlpost.kernel.arithmetic.definitions import has_value, is_smooth
from dlpost.kernel.arithmetic.evidence import Lemma, Range
from dlpost.kernel.flows.context import Context
from dlpost.kernel.flows.evidence import Cut, Defined, Proof, Smooth, Step, Weakening
from dlpost.logic import term as t
from dlpost.logic.formula import TRUE, Atom, Box, symbols_in
from dlpost.logic.symbols import Meanings
from dlpost.logic.translation import KINKS
from dlpost.prove.laws.assumed import needed_smooth, smoothed
from dlpost.prove.laws.lookup import Lookup
from dlpost.prove.laws.relations import equation_of
from dlpost.prove.workbench import Workbench


def for_circles(meanings: Meanings) -> list[t.Term]:
    """The lemma that gives sin^2 + cos^2 = 1 also speaks of pi, so a table needs that."""
    has_angle = any(isinstance(x, t.Call) and x.function == "cos" for x in meanings.values())
    return [t.Call("pi", ())] * has_angle


class Steps:
    """The steps that give symbols their equations, and what is known after them."""

    def __init__(self, bench: Workbench, context: Context) -> None:
        self._bench, self.context = bench, context
        self.steps: list[Step] = []
        self.known, self.initial = Lookup(bench, context.known), Lookup(bench, context.initial)

    def add(self, step: Step) -> None:
        self.steps.append(step)
        before, self.context = len(self.context.known), self.context.after(step)
        for fact in self.context.known[before:]:
            self.known.add(fact)
            self.initial.add(fact)

    def smooth(self, names: Iterable[str]) -> None:
        table = self.context.table
        for symbol in table.inner_first(table.closed(names) & self.context.ode.rough):
            self.define(table.inside[symbol.name])
            self.add(Smooth(symbol.name, self.known.proof(is_smooth(symbol))))

    def define(self, names: Iterable[str], optional: bool = False) -> None:
        """Give these symbols, and those inside them, the equations that `Relations` uses.

        If they are `optional`, a symbol that is not known to have a value goes without.
        """
        table = self.context.table
        for symbol in table.inner_first(table.closed(names)):
            equation = equation_of(table, symbol)
            if equation is None or Atom(equation, "=") in self.known:
                continue
            if (condition := has_value(symbol)) == TRUE:
                circle = Atom(equation, "=")
                lemma = Lemma(
                    (circle,), Range(symbol.name), Lookup(self._bench, [circle]).proof(circle)
                )
                self.add(Cut(circle, Proof((), Weakening(lemma))))
                continue
            given = self.initial if self.context.is_constant(condition) else self.known
            if not optional or (isinstance(condition, Atom) and given.readily_shows(condition, 1)):
                self.add(Defined(symbol.name, given.proof(condition)))

    def make_polynomial(self, names: Iterable[str]) -> None:
        """Give equations to these symbols and to the system's, up to kinks and inputs."""
        table, ode, names = self.context.table, self.context.ode, set(names)
        if all(symbol.kind == "old" for symbol in table.derived.values()):
            return
        self.smooth(needed_smooth(table, smoothed(table, ode), [*ode.rates, *names]))
        ode = self.context.ode
        names = table.closed(names | symbols_in(Box(ode, TRUE), *self.context.initial))
        self.define([x for x in names if ode.rough.isdisjoint(table.closed([x]))], optional=True)
        self.define_kinks(names)

    def define_kinks(self, names: Iterable[str]) -> None:
        """A claim about a kink of constants is read by cases, which only its definition joins."""
        table = self.context.table
        for symbol in table.inner_first(table.closed(names) - self.context.ode.evolving):
            if symbol.kind in KINKS:
                self.add(Defined(symbol.name, None))
