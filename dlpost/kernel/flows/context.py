"""What is known about the runs of a goal at one place in its proof."""

from __future__ import annotations

from dataclasses import dataclass, replace

from dlpost.kernel.flows.evidence import (
    Barrier,
    Bounds,
    Confinement,
    Constant,
    Cut,
    Darboux,
    Ghost,
    InvariantIdeal,
    LieTest,
    Reciprocal,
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
    Relation,
    all_of,
    atoms,
    facts,
    symbols_in,
    vanish,
)
from dlpost.logic.goal import Goal
from dlpost.logic.poly import Poly, Ring, divisor_text, is_name, old_argument, read, variable


@dataclass(frozen=True)
class Context:
    """Runs of `ode` that begin in `start` and along which `known` holds, the domain included."""

    ring: Ring
    ode: ODE
    start: tuple[Fact, ...]
    known: tuple[Fact, ...]

    @staticmethod
    def of(goal: Goal, ring: Ring) -> Context:
        if not all(is_name(name) for name in goal.ode.evolving):
            raise Rejected("only a plain name can have an equation")
        remembered = [
            variable(ring, symbol) - variable(ring, name)
            for symbol in sorted(symbols_in(goal.formula))
            if (name := old_argument(symbol))
        ]
        empty = Context(ring, ODE(goal.ode.equations), (), tuple(facts(goal.ode.domain)))
        return empty.starting(And((goal.pre, vanish(remembered))))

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
        if not isinstance(step, Ghost):
            return self.knowing(self.conclusion(step))
        equation = () if step.rate.is_zero() else ((step.symbol, step.rate),)
        extended = replace(self, ode=ODE(self.ode.equations + equation))
        return extended.starting(Atom(variable(self.ring, step.symbol) - step.value, "="))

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
            case Reciprocal(symbol):
                return Atom(variable(self.ring, symbol) * divisor_of(symbol, self.ring) - 1, "=")
        raise Rejected("not a step with a conclusion")


def divisor_of(symbol: str, ring: Ring) -> Poly:
    if (text := divisor_text(symbol)) is None:
        raise Rejected("a symbol is not a reciprocal")
    return read(text, ring)


def check_divisors(goal: Goal, ring: Ring) -> None:
    """A reciprocal symbol is a constant, so it can stand only for the reciprocal of one."""
    for symbol in filter(divisor_text, symbols_in(goal.formula)):
        divisor = Atom(divisor_of(symbol, ring), "!=")
        require(goal.ode.evolving.isdisjoint(divisor.symbols), "a divisor is not constant")


def within(walls: tuple[Poly, ...], relation: Relation) -> Formula:
    return And(tuple(Atom(wall, relation) for wall in walls))


def inside(bounds: Bounds, ring: Ring) -> Formula:
    sides = ((variable(ring, x) - low, high - variable(ring, x)) for x, low, high in bounds)
    return And(tuple(Atom(side, ">=") for pair in sides for side in pair))


def symbols_about(context: Context, *formulas: Formula) -> list[str]:
    return sorted(symbols_in(Box(context.ode, TRUE), *context.initial, *formulas))
