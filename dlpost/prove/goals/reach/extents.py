"""Sets of states as floating point sees them: boxes, scales, and zonotopes with walls."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence

from flint import arb, fmpq

from dlpost.kernel.reach.evidence import Tighten, Weights
from dlpost.kernel.reach.forms import Form, Limit
from dlpost.kernel.reach.states import States
from dlpost.kernel.reach.zonotopes import box_of
from dlpost.logic.poly import Poly
from dlpost.numeric.numbers import to_float
from dlpost.numeric.propose.zonotopes import Array, Body, array_of, as_array, both_ways, unit_forms
from dlpost.outcome import Box
from dlpost.prove.goals.reach.nodes import Stuck

_HUGE, _SHARE_BITS = 1e100, 24


def exact(value: float, unit: float = 0, upward: bool = True) -> fmpq:
    """A short binary fraction within `unit` on the given side."""
    if not abs(value) < _HUGE:
        raise Stuck("the sets grow without bound")
    if unit > 1e-300:
        unit = 2.0 ** math.floor(math.log2(unit))
        value = (math.ceil if upward else math.floor)(value / unit) * unit
    return fmpq(*float(value).as_integer_ratio())


def share(value: float) -> fmpq:
    """Rounded towards zero."""
    return fmpq(math.trunc(value * 2**_SHARE_BITS), 2**_SHARE_BITS)


def balls_of(states: States) -> list[arb]:
    """A ball for each coordinate of the shape."""
    shape = states.shape
    own = [corner.box.entries() for corner in shape.corners]
    found = own[0] if len(own) == 1 else [a.union(b) for a, b in zip(*own, strict=True)]
    if shape.added is None:
        return found
    return [a + b for a, b in zip(found, shape.added.box.entries(), strict=True)]


def box_around(states: States) -> Box:
    found: Box = {}
    for name, ball in zip(states.space.names, balls_of(states)[1:], strict=True):
        is_bounded = name not in states.loose and ball.is_finite()
        middle, radius = (float(ball), float(ball.rad())) if is_bounded else (0.0, math.inf)
        high = states.known.get(form := states.space.form_of(name))
        low = states.known.get(form.opposite)
        found[name] = (
            max(middle - radius, -to_float(low[0])) if low else middle - radius,
            min(middle + radius, to_float(high[0])) if high else middle + radius,
        )
    return found


def hull_of(boxes: Sequence[Box]) -> Box:
    return {x: (min(b[x][0] for b in boxes), max(b[x][1] for b in boxes)) for x in boxes[0]}


class Scales:
    """The range that each variable has covered. The `expected` one is for the length of steps."""

    def __init__(self, names: Iterable[str]) -> None:
        self._seen = dict.fromkeys(names, (math.inf, -math.inf))
        self._widths = dict.fromkeys(self._seen, 1e-30)
        self.expected = dict(self._widths)

    def note(self, box: Box) -> None:
        for name, (low, high) in box.items():
            if high - low < math.inf:
                least, most = self._seen[name]
                if low < least or high > most:
                    self._seen[name] = least, most = min(low, least), max(high, most)
                    self._widths[name] = max(most - least, 1e-9 * max(-least, most), 1e-30)
                    self.expect(name, self._widths[name])

    def expect(self, name: str, width: float) -> None:
        if width > _HUGE:
            raise Stuck("the sets grow without bound")
        self.expected[name] = max(self.expected[name], width)

    def forget_expected(self) -> None:
        """A look ahead knows no domain, so it serves only until the runs have been followed."""
        self.expected |= self._widths

    def __getitem__(self, name: str) -> float:
        return self._widths[name]

    def of(self, names: Iterable[str]) -> Array:
        return as_array([self[name] for name in names])


def cutting(states: States, least: float = 1e-6) -> list[Limit]:
    """The known bounds that cut off at least this share of the shape."""
    found = []
    for form, bound in states.known.items():
        if form.is_tracked and form.variables and states.loose.isdisjoint(form.variables):
            span = states.shape.span(states.column(form), form.is_linear)
            middle, radius = float(span), float(span.rad())
            excess = middle + radius - to_float(bound[0])
            if radius < math.inf and excess > 2 * least * radius + 1e-12 * abs(middle):
                # A set that lies in a wall has only rounding errors across it.
                terms = (abs(balls_of(states)[states.space.index[x]]) for x in form.variables)
                if form.is_linear and excess < 1e-12 * min(float(a.upper()) for a in terms):
                    continue
                found.append(Limit(form, bound))
    return found


def roughness(states: States) -> dict[str, float]:
    """How far rounding has widened the balls of each variable."""
    rows = states.shape.rows
    errors = box_of(rows - rows.mid()).entries()
    own = (x for x in states.space.names if x not in states.loose)
    return {x: float(errors[states.space.index[x]].rad()) for x in own}


class Solid:
    """A set in some of its variables. The others that its walls read follow them."""

    def __init__(self, states: States, names: Sequence[str]) -> None:
        self.states = states = states.filled(names)
        self.cited, index = cutting(states), states.space.index
        further = {x for limit in self.cited for x in limit.form.variables}.difference(names)
        self._places = [index[x] for x in (*names, *sorted(further))]
        walls, heights = [], []
        for form, (height, _) in self.cited:
            column = states.column(form).entries()
            walls.append([float(column[place]) for place in self._places])
            heights.append(to_float(height) - float(column[0].lower()))
        corners = states.shape.corners
        self.body = Body(
            array_of(states.shape.rows)[:, self._places],
            as_array(walls).reshape(len(walls), len(self._places)),
            as_array(heights),
            corners[0].rows.nrows() if len(corners) > 1 else 0,
            len(names),
        )

    def tilts(self, directions: Array) -> tuple[tuple[Poly, ...], Weights]:
        """For a landing, the walls and their multipliers in each direction."""
        weights = self.body.extents(directions)[1] if self.cited and len(directions) else []
        found = tuple(
            (side, wall, exact(weight, weight * 2.0**-30))
            for side, row in enumerate(weights)
            for wall, weight in enumerate(row)
            if weight > 0
        )
        return tuple(limit.form.poly for limit in self.cited if found), found

    def tightening(self, poly: Poly, weights: Sequence[float]) -> Tighten:
        pairs = zip(self.cited, weights, strict=True)
        return Tighten(poly, tuple((limit.form.poly, exact(w)) for limit, w in pairs if w > 0))


def tight_box(states: States) -> tuple[Box, Tighten | None]:
    """With the walls taken into account, and a move if they seem to leave nothing."""
    box, names = box_around(states), [x for x in states.space.names if x not in states.loose]
    if not names or not (solid := Solid(states, names)).cited:
        return box, None
    extents, weights = solid.body.extents(both_ways(unit_forms(len(names))))
    for number, name in enumerate(names):
        high, low = float(extents[2 * number]), -float(extents[2 * number + 1])
        if low - high > 1e-9 * (box[name][1] - box[name][0]) + 1e-13 * abs(high):
            nothing = states.space.table.ring.constant(0)
            return box, solid.tightening(nothing, weights[2 * number] + weights[2 * number + 1])
        box[name] = max(low, box[name][0]), min(high, box[name][1])
    return box, None


def coefficients(form: Form, names: Sequence[str]) -> list[float]:
    own = {powers[0][0]: to_float(coefficient) for coefficient, powers in form.exact}
    return [own.get(name, 0.0) for name in names]
