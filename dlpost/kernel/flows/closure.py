"""Ideals that are closed under the Lie derivative."""

from __future__ import annotations

from collections.abc import Collection

from dlpost.kernel.arithmetic.evidence import Combination
from dlpost.kernel.rejection import require
from dlpost.logic.formula import ODE, Atom, Fact
from dlpost.logic.poly import Poly, total
from dlpost.logic.record import record


@record
class Closure:
    """Each generator's Lie derivative, as a combination of generators and known equations."""

    generators: tuple[Poly, ...]
    derivatives: tuple[Combination, ...]


def check_closure(closure: Closure, ode: ODE, known: Collection[Fact] = ()) -> None:
    generators, derivatives = closure.generators, closure.derivatives
    require(len(generators) == len(derivatives), "a generator has no stated derivative")
    zero = {*known, *(Atom(generator, "=") for generator in generators)}
    for generator, combination in zip(generators, derivatives, strict=True):
        for _, poly in combination:
            require(Atom(poly, "=") in zero, "a derivative uses a polynomial outside the ideal")
        stated = total(generator.context(), (cofactor * poly for cofactor, poly in combination))
        require(ode.derivative(generator) == stated, "a Lie derivative is not as stated")
