"""What is known about the runs of a goal at one place in its proof."""

from __future__ import annotations

from dataclasses import replace

from dlpost.kernel.arithmetic.definitions import definition, guarded_definition, has_value
from dlpost.kernel.flows.evidence import (
    Barrier,
    Bounds,
    Confinement,
    Constant,
    Cut,
    Darboux,
    Defined,
    Ghost,
    InvariantIdeal,
    LieTest,
    Smooth,
    Step,
)
from dlpost.kernel.rejection import Rejected, require
from dlpost.logic.formula import (
    ODE,
    TRUE,
    And,
    Atom,
    Box,
    Fact,
    Formula,
    Implies,
    Relation,
    all_of,
    atoms,
    facts,
    symbols_in,
    vanish,
)
from dlpost.logic.functions import POLES
from dlpost.logic.goal import Goal
from dlpost.logic.poly import Poly, Ring, substitute, symbols_of, total, variable
from dlpost.logic.record import record
from dlpost.logic.symbols import Table
from dlpost.logic.translation import KINKS, Terms, branches

_MOST_KINKS = 6


@record
class Context:
    """Runs of `ode` that begin in `start` and along which `known` holds, the domain included."""

    table: Table
    ode: ODE
    start: tuple[Fact, ...]
    known: tuple[Fact, ...]

    @staticmethod
    def of(goal: Goal) -> Context:
        table, ring, symbols = goal.table, goal.table.ring, goal.symbols
        remembered = [
            variable(ring, symbol) - variable(ring, name)
            for name, symbol in sorted(table.olds.items())
            if symbol in symbols
        ]
        empty = Context(table, replace(goal.ode, domain=TRUE), (), tuple(facts(goal.ode.domain)))
        return empty.starting(And((goal.pre, vanish(remembered))))

    @property
    def ring(self) -> Ring:
        return self.table.ring

    @property
    def initial(self) -> tuple[Fact, ...]:
        """All that holds at time zero."""
        return self.start + self.known

    def is_constant(self, formula: Formula) -> bool:
        return all(self.ode.evolving.isdisjoint(atom.symbols) for atom in atoms(formula))

    def starting(self, formula: Formula) -> Context:
        """The runs that also start in `formula`. What it says of constants holds throughout."""
        new = facts(formula)
        changing = tuple(fact for fact in new if not self.is_constant(fact))
        lasting = tuple(fact for fact in new if self.is_constant(fact))
        return replace(self, start=self.start + changing, known=self.known + lasting)

    def restarting(self, box: Bounds) -> Context:
        """The rest of each run, from a time at which it is in `box`."""
        return replace(self, start=()).starting(inside(box, self.ring))

    def knowing(self, formula: Formula) -> Context:
        return replace(self, known=self.known + tuple(facts(formula)))

    def after(self, step: Step) -> Context:
        """The context that follows a step. Whether the step is right is checked elsewhere."""
        if isinstance(step, Smooth) and step.symbol in self.ode.rough:
            return self._moving(step.symbol, chain_rule(self.table, self.ode, step.symbol))
        if not isinstance(step, Ghost):
            return self.knowing(self.conclusion(step))
        extended = self if step.rate.is_zero() else self._moving(step.symbol, step.rate)
        return extended.starting(Atom(variable(self.ring, step.symbol) - step.value, "="))

    def _moving(self, symbol: str, rate: Poly) -> Context:
        equations = (*self.ode.equations, (symbol, rate))
        rough = self.ode.rough
        if symbol not in rough:
            rough |= self.table.varying([symbol]) - self.ode.evolving
        return replace(self, ode=ODE(equations, TRUE, rough - {symbol}))

    def is_continuous(self, poly: Poly, jumps: bool = False) -> bool:
        """Whether its value is continuous along each run; with `jumps`, piecewise continuous.

        Either way it is bounded on a bounded time.
        """
        for name in self.ode.rough.intersection(symbols_of(poly)):
            if (symbol := self.table.derived.get(name)) is None:
                if not jumps:
                    return False
                continue
            # A pole is kept at a distance only from what is continuous on a closed interval.
            has_pole = symbol.kind in POLES
            if has_pole and has_value(symbol) not in self.known:
                return False
            if not all(self.is_continuous(p, jumps and not has_pole) for p in symbol.arguments):
                return False
        return True

    def sides(self, *polys: Poly) -> list[tuple[list[Atom], dict[str, Poly]]]:
        """Cases of the kinks in these, each with their values. One holds at all but countably many
        times, and there a polynomial has the derivative of the one with these values put in."""
        inside = self.table.closed(x for poly in polys for x in symbols_of(poly)) & self.ode.rough
        found: list[tuple[list[Atom], dict[str, Poly]]] = [([], {})]
        for kink in (symbol for symbol in self.table.inner_first(inside) if symbol.kind in KINKS):
            require(len(found) < 3**_MOST_KINKS, "a term has too many kinks")
            earlier, found = found, []
            for where, values in earlier:
                a, b = (substitute(p, values) for p in branches(kink.kind, kink.arguments))
                lead = b - a if kink.kind == "min" else a - b
                # At a zero that is not isolated, the derivative is zero too.
                flat = [Atom(lead, "="), Atom(self.ode.derivative(lead), "=")]
                for own, value in (([Atom(lead, ">")], a), ([Atom(-lead, ">")], b), (flat, a)):
                    found.append((where + own, {**values, kink.name: value}))
        return found

    def has_slopes(self, poly: Poly) -> bool:
        """Whether it has a derivative on each side of its kinks, which are few."""
        pending, kinks = set(symbols_of(poly)) & self.ode.rough, set[str]()
        while pending:
            symbol = self.table.derived.get(pending.pop())
            if symbol is None or symbol.kind not in KINKS:
                return False
            kinks.add(symbol.name)
            pending |= self.table.inside[symbol.name] & self.ode.rough
        return len(kinks) <= _MOST_KINKS

    def rising(self, poly: Poly, least: Poly) -> Formula:
        """That the derivative is at least so much, on each side of the kinks."""
        if self.ode.can_derive(poly):
            return Atom(self.ode.derivative(poly) - least, ">=")
        gaps = (
            (where, self.ode.derivative(substitute(poly, values)) - substitute(least, values))
            for where, values in self.sides(poly)
        )
        return all_of(Implies(all_of(where), Atom(gap, ">=")) for where, gap in gaps)

    @property
    def in_the_limit(self) -> tuple[Fact, ...]:
        """The known facts that also hold of a run's one-sided limits, where an input jumps."""

        def is_closed(fact: Fact) -> bool:
            if isinstance(fact, Atom):
                return fact.relation in ("=", ">=") and self.is_continuous(fact.poly, jumps=True)
            return all(is_closed(inner) for part in fact.parts for inner in facts(part))

        if not (inputs := self.ode.rough.difference(self.table.derived)):
            return self.known
        jumping = self.table.varying(inputs) | inputs
        return tuple(f for f in self.known if jumping.isdisjoint(symbols_in(f)) or is_closed(f))

    def conclusion(self, step: Step) -> Formula:
        match step:
            case InvariantIdeal(closure):
                return vanish(closure.generators)
            case Darboux(inequalities):
                return all_of(inequalities)
            case Barrier(inequality):
                return inequality
            case Constant(formula) | LieTest(formula) | Cut(formula):
                return formula
            case Confinement(walls, formula):
                return And((within(walls, ">"), formula))
            case Defined(name, proof):
                stated = guarded_definition if proof is None else definition
                symbol = self.table.derived[name]
                is_shown = proof is not None and not self.is_constant(has_value(symbol))
                return all_of([has_value(symbol) if is_shown else TRUE, stated(symbol, self.ring)])
            case Smooth():
                return TRUE
        raise Rejected("not a step with a conclusion")


def chain_rule(table: Table, ode: ODE, name: str) -> Poly:
    """The derivative of a derived symbol, where it is smooth."""
    symbol = table.derived[name]
    partials = Terms(table.ring, table.index, ()).partials(symbol)
    pairs = zip(partials, symbol.arguments, strict=True)
    return total(table.ring, (partial * ode.derivative(argument) for partial, argument in pairs))


def within(walls: tuple[Poly, ...], relation: Relation) -> Formula:
    return And(tuple(Atom(wall, relation) for wall in walls))


def inside(bounds: Bounds, ring: Ring) -> Formula:
    sides = ((variable(ring, x) - low, high - variable(ring, x)) for x, low, high in bounds)
    return And(tuple(Atom(side, ">=") for pair in sides for side in pair))


def symbols_about(context: Context, *formulas: Formula) -> list[str]:
    return sorted(
        context.table.closed(symbols_in(Box(context.ode, TRUE), *context.initial, *formulas))
    )
