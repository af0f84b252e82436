"""What an SBML file says, whatever its level, as plain data."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Literal, TypeAlias

from flint import fmpq


class Broken(Exception):
    """The file is not a valid model."""

    def __init__(self, line: int, message: str, advice: str | None = None) -> None:
        super().__init__(message)
        self.line, self.message, self.advice = line, message, advice


@dataclass(frozen=True)
class Apply:
    """A MathML operator, or a function that the model defines, with its operands."""

    operator: str
    operands: tuple[Math, ...] = ()
    is_defined: bool = False


# A number, an id, or an application.
Math: TypeAlias = fmpq | str | Apply


@dataclass(frozen=True)
class Formula:
    math: Math
    line: int
    # The ids that stand for other quantities here: a reaction's local parameters.
    scope: dict[str, str] = field(default_factory=dict)


@dataclass
class Quantity:
    """Whatever an id in a formula can stand for. A reaction stands for its rate."""

    kind: Literal["species", "compartment", "parameter", "stoichiometry", "reaction"]
    line: int
    is_constant: bool = False
    initial: Formula | None = None
    assignment: Formula | None = None
    rate: Formula | None = None
    # The rest is for species. The id stands for a concentration if there is a compartment.
    compartment: str | None = None
    is_boundary: bool = False
    conversion: str | None = None
    # Each reaction that changes it, with the signed stoichiometry.
    changes: list[tuple[str, Formula]] = field(default_factory=list)


@dataclass(frozen=True)
class Function:
    parameters: tuple[str, ...]
    body: Math | None
    line: int


@dataclass
class Model:
    # By id. A local parameter is listed as `reaction.id`.
    quantities: dict[str, Quantity] = field(default_factory=dict)
    functions: dict[str, Function] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    def has_amount_state(self, key: str) -> bool:
        """Whether a concentration is followed through its amount, as its compartment varies."""
        species = self.quantities[key]
        if species.compartment is None or species.assignment or species.rate:
            return False
        compartment = self.quantities[species.compartment]
        return bool(compartment.assignment or compartment.rate)

    def evolves(self, key: str) -> bool:
        quantity = self.quantities[key]
        if quantity.kind != "species" or quantity.assignment or quantity.rate:
            return quantity.rate is not None
        return not (quantity.is_boundary or quantity.is_constant) or self.has_amount_state(key)

    def is_fixed(self, key: str) -> bool:
        return not self.evolves(key) and not self.quantities[key].assignment
