"""What an SBML file says, whatever its level, as plain data."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TypeAlias

from flint import fmpq

from dlpost.syntax.xml_tree import Element


@dataclass(frozen=True, eq=False)
class Apply:
    """A MathML operator with its operands."""

    operator: str
    operands: tuple[Math, ...] = ()


# A number, the key of a quantity, or an application.
Math: TypeAlias = fmpq | str | Apply


def scaled(math: Math, factors: Sequence[Math], divisors: Sequence[Math] = ()) -> Math:
    top = Apply("times", (math, *factors)) if factors else math
    return Apply("divide", (top, Apply("times", tuple(divisors)))) if divisors else top


@dataclass
class Quantity:
    """Whatever an id in a formula can stand for. A reaction stands for its rate."""

    # The name of the element that declares it, and the element that gives its value.
    kind: str
    origin: Element
    initial: Math | None = None
    assignment: Math | None = None
    rate: Math | None = None
    # The rest is for species. The id stands for a concentration if there is a compartment.
    compartment: str | None = None
    reacts: bool = False
    conversion: Math | None = None
    # The amount that each reaction adds in a unit of time.
    flows: list[Math] = field(default_factory=list)

    @property
    def has_rule(self) -> bool:
        return self.assignment is not None or self.rate is not None


@dataclass
class Model:
    # By id. A local parameter is listed as `reaction.id`, and `x` in the submodel `a` as `a__x`.
    quantities: dict[str, Quantity] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    def has_amount_state(self, key: str) -> bool:
        """Whether a concentration is followed through its amount, as its compartment varies."""
        species = self.quantities[key]
        if species.compartment is None or species.has_rule:
            return False
        return self.quantities[species.compartment].has_rule

    def evolves(self, key: str) -> bool:
        if (quantity := self.quantities[key]).has_rule:
            return quantity.rate is not None
        return quantity.reacts or self.has_amount_state(key)
