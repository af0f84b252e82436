"""Linear inequalities that may be faces of an invariant polyhedron."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

from dlpost.kernel.faces.region import Setting
from dlpost.kernel.faces.signs import MIRRORED, NEGATIVE, POSITIVE, ZERO
from dlpost.kernel.rejection import Rejected
from dlpost.logic import claim as c
from dlpost.logic import term as t

_MOST_SHARED_BOUNDS = 2


def stated(setting: Setting, formulas: Iterable[c.Formula]) -> Iterator[c.Compare]:
    """The linear comparisons among the formulas, with an equation as two inequalities."""
    for part in formulas:
        if isinstance(part, c.Compare) and _is_linear(setting, t.Sum((part.left, part.right))):
            if part.operator == "=":
                yield from (c.Compare(part.left, half, part.right) for half in (">=", "<="))
            elif part.operator != "!=":
                yield part


def _is_linear(setting: Setting, term: t.Term) -> bool:
    try:
        setting.derivative(term)
    except Rejected:
        return False
    return setting.moves(term)


def orthant(setting: Setting, is_strict: bool = False) -> Iterator[c.Compare]:
    """The signs with which the variables start, unless the domain keeps them anyway."""
    kept = setting.signs(setting.domain)
    above: c.Operator = ">" if is_strict else ">="
    for variable in map(t.Variable, setting.rates):
        sign = setting.at_start.of(variable) - (frozenset() if is_strict else ZERO)
        if (is_strict or len(kept.of(variable)) == 3) and sign <= POSITIVE:
            yield c.Compare(variable, above, t.ZERO)
        elif (is_strict or len(kept.of(variable)) == 3) and sign <= NEGATIVE:
            yield c.Compare(variable, MIRRORED[above], t.ZERO)


def bounds_at_start(setting: Setting) -> Iterator[c.Compare]:
    """What the precondition states, but for the values of single variables."""
    for part in setting.initial[: len(setting.initial) - len(setting.domain)]:
        is_value = isinstance(part, c.Compare) and part.operator == "="
        if not is_value or len(c.names_in(part) & setting.moving) > 1:
            yield from stated(setting, [part])


def factors(setting: Setting) -> Iterator[c.Compare]:
    """Differences such as `1 - x`, where they are a factor, a divisor or a base."""
    signs = setting.signs(orthant(setting))
    for term in t.subterms(*setting.rates.values()):
        for part in () if isinstance(term, t.Sum | t.Negative) else t.operands(term):
            if isinstance(part, t.Sum) and {-1, 1} <= signs.of(part) and _is_linear(setting, part):
                yield c.Compare(part, ">=", t.ZERO)


def shared_bounds(setting: Setting, wanted: Iterable[c.Compare]) -> Iterator[c.Compare]:
    """A bound on one variable often needs the same bound on the others."""
    bounds: dict[tuple[c.Operator, t.Term], None] = {}
    for facet in wanted:
        if isinstance(facet.left, t.Variable) and not setting.moves(facet.right):
            bounds[facet.operator, facet.right] = None
        elif isinstance(facet.right, t.Variable) and not setting.moves(facet.left):
            bounds[MIRRORED[facet.operator], facet.left] = None
    for operator, bound in bounds if len(bounds) <= _MOST_SHARED_BOUNDS else ():
        if bound != t.ZERO:
            yield from (c.Compare(t.Variable(name), operator, bound) for name in setting.rates)


def upright(facet: c.Compare) -> c.Compare:
    """With a lone variable on the left, so that `0 <= x` and `x >= 0` are one facet."""
    if isinstance(facet.right, t.Variable) and not isinstance(facet.left, t.Variable):
        return c.Compare(facet.right, MIRRORED[facet.operator], facet.left)
    return facet
