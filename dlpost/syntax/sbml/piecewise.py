"""A `piecewise` that is continuous, written with `min` and `max`."""

from __future__ import annotations

from collections.abc import Set
from contextlib import suppress
from itertools import islice

from flint import fmpq

from dlpost.errors import Beyond
from dlpost.logic import term as t
from dlpost.logic.discovery import table_for
from dlpost.logic.poly import Poly, variable
from dlpost.logic.symbols import Table, term_of
from dlpost.logic.translation import Translation
from dlpost.syntax.sbml import values as v
from dlpost.syntax.sbml.values import ZERO, Value

_MOST_PARTS, _HIGHEST_POWER = 500, 12


def joined(gap: Value, above: Value, below: Value, moving: Set[str]) -> Value | None:
    """A term that is `above` where gap >= 0 and `below` where gap <= 0, if one is found.

    It has a value wherever the piece that applies has one.
    """
    if all(map(_is_small, (gap, above, below))):
        for method in (_by_division, _by_clamping):
            with suppress(Beyond):
                if (term := method(gap, above, below, moving)) is not None:
                    return term
    return None


def threshold(gap: Value, moving: Set[str]) -> tuple[str, bool, Value] | None:
    """For a gap like `2*x - 6`: the name, whether the gap rises with it, and its root."""
    if len(names := v.names_in(gap) & moving) != 1 or not _is_small(gap):
        return None
    (name,) = names
    (poly,), table = _polynomials(gap)
    if not (slope := poly.derivative(name)).is_constant() or not slope:
        return None
    rest = term_of(variable(table.ring, name) - poly / slope.leading_coefficient(), table.meanings)
    if name in v.names_in(rest) or _partial_parts(gap, moving):
        return None
    return name, slope.leading_coefficient() > 0, v.substituted(rest, {})


def _by_division(gap: Value, above: Value, below: Value, moving: Set[str]) -> Value | None:
    """If above - below = factor*gap, it is below + factor*max(gap, 0)."""
    if not _partial_parts(v.subtract(above, below), moving) <= _partial_parts(gap, moving):
        return None
    (divisor, difference), table = _polynomials(gap, v.subtract(above, below))
    if not divisor or difference % divisor:
        return None
    factor = v.substituted(term_of(difference / divisor, table.meanings), {})
    return v.add(below, v.multiply(factor, v.call("max", gap, ZERO)))


def _by_clamping(gap: Value, above: Value, below: Value, moving: Set[str]) -> Value | None:
    """If f and g meet at x = c, it is f(min(x, c)) + g(max(x, c)) - g(c)."""
    if (found := threshold(gap, moving)) is None:
        return None
    name, rises, point = found
    pieces = (below, above) if rises else (above, below)
    ends = [v.substituted(piece, {name: point}) for piece in pieces]
    if any(_partial_parts(end, moving) for end in ends) or _polynomials(v.subtract(*ends))[0][0]:
        return None
    left = v.substituted(pieces[0], {name: v.call("min", t.Variable(name), point)})
    right = v.substituted(pieces[1], {name: v.call("max", t.Variable(name), point)})
    return v.add(left, right, v.negate(ends[1]))


def _polynomials(*values: Value) -> tuple[list[Poly], Table]:
    terms = [v.as_term(value) for value in values]
    table = table_for(terms, v.names_in(*terms))
    return [Translation(table).value(term).poly for term in terms], table


def _is_small(value: Value) -> bool:
    """Whether it is cheap to multiply out."""
    parts = list(islice(t.subterms(v.as_term(value)), _MOST_PARTS))
    exponents = (
        v.substituted(p.exponent, {}) for p in parts if isinstance(p, t.Power) and _has_sum(p)
    )
    degree = 1
    for exponent in exponents:
        degree *= max(1, int(abs(exponent).ceil())) if isinstance(exponent, fmpq) else 1
    return len(parts) < _MOST_PARTS and degree <= _HIGHEST_POWER


def _has_sum(power: t.Power) -> bool:
    return any(isinstance(part, t.Sum) for part in v.parts_of(power.base))


def _partial_parts(value: Value, moving: Set[str]) -> set[t.Term]:
    """The subterms that may have no value. Those of parameters alone are left to the claim."""
    found: set[t.Term] = set()
    for part in v.parts_of(value):
        match part:
            case t.Power(exponent=t.Number() as exponent) if exponent.value.q == 1:
                pass
            case t.Inverse() | t.Power() | t.Call("ln" | "sqrt" | "tan"):
                names = v.names_in(part)
                if names & moving or not (names or v.enclosure(part).is_finite()):
                    found.add(part)
    return found
