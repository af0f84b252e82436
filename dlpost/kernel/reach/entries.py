"""The set for which an entry stands, and whether another lies in it."""

from __future__ import annotations

from functools import cached_property

from flint import arb, arb_mat, fmpq

from dlpost.kernel.reach.evidence import Entry, Land
from dlpost.kernel.reach.forms import Bound, Form, Limit, Space
from dlpost.kernel.reach.states import States, top
from dlpost.kernel.reach.zonotopes import Shape, stacked
from dlpost.kernel.rejection import Rejected, require


class Cell:
    """`sides` are those of the frame, upper and lower in turn. Its `limits` follow them."""

    def __init__(self, space: Space, entry: Entry) -> None:
        self.space, self.entry = space, entry
        self.sides = [
            side
            for poly, low, high in entry.frame
            for amount in [space.amount(poly)]
            for side in (amount.below((high, True)), amount.negated().below((-low, True)))
        ]
        self.limits = [space.limit(atom) for atom in entry.limits]
        # No move forgets a bound on what is not tracked.
        require(all(a.form.is_tracked for a in self.limits), "a limit's variable is not tracked")
        self.names = frozenset[str]().union(*(side.form.variables for side in self.sides))
        is_square = len(self.names) == len(entry.frame)
        require(is_square and all(s.form.is_linear for s in self.sides), "a frame does not fit")

    @cached_property
    def generators(self) -> arb_mat:
        rows = (zip(self.entry.units, row, strict=True) for row in self.entry.generators)
        entries = (
            arb(a) for row in rows for a in (fmpq(0), *(unit * count for unit, count in row))
        )
        require(len(self.entry.units) == len(self.space.names), "a variable has no unit")
        return stacked(self.space.size, entries)

    @cached_property
    def states(self) -> States:
        space, size = self.space, self.space.size
        # A point times `forms` gives the values of the frame, in the places of its variables.
        forms, centre, rows = arb_mat(size, size) + 1, [arb(1)] + [arb(0)] * (size - 1), list[arb]()
        places = sorted(space.index[name] for name in self.names)
        for place, upper, lower in zip(places, self.sides[::2], self.sides[1::2], strict=True):
            for row, entry in enumerate(upper.form.column().entries()):
                forms[row, place] = entry
            high, low = upper.bound[0], -lower.bound[0]
            centre[place] = arb((high + low) / 2)
            rows += [arb((high - low) / 2 * (i == place)) for i in range(size) if high != low]
        try:
            box = stacked(size, centre + rows) * forms.inv()
        except ZeroDivisionError:
            raise Rejected("a frame is not shown to have an inverse") from None
        if self.entry.generators:
            box = stacked(size, box.entries() + self.generators.entries())
        known: dict[Form, Bound] = {}
        for form, bound in self.limits if self.entry.generators else (*self.sides, *self.limits):
            known[form] = min(bound, known.get(form, bound))
        return States(space, Shape.of(box), frozenset(space.names) - self.names, known)

    def holds(self, states: States, move: Land) -> bool:
        limits = [*self.sides, *self.limits]
        multiples: list[list[tuple[Form, fmpq]]] = [[] for _ in limits]
        cited = [self.space.amount(poly).form for poly in move.cited]
        for limit, other, weight in move.tilts:
            require(limit >= 0 and other >= 0, "a position is negative")
            multiples[limit].append((cited[other], weight))
        count = len(self.sides) if self.entry.generators else 0
        states = states.filled(self.names)
        if count and not self._holds_rest(states, move):
            return False
        return all(
            own and _is_within(states.tilted(limit.form, own), limit) or states.keeps(limit)
            for limit, own in zip(limits[count:], multiples[count:], strict=True)
        )

    def _holds_rest(self, states: States, move: Land) -> bool:
        """Each row takes shares of the generators, and what is left must lie in the frame."""
        rows, count = states.shape.rows, len(self.entry.generators)
        shares, taken = arb_mat(rows.nrows(), count), [fmpq(0)] * count
        for row, generator, share in move.shares:
            require(0 <= row < rows.nrows() and 0 <= generator < count, "a share is of nothing")
            shares[row, generator] += arb(share)
            taken[generator] += abs(share)
        rest = Shape.of(rows - shares * self.generators)
        return (
            states.loose.isdisjoint(self.names)
            and all(total <= 1 for total in taken)
            and all(_is_within(top(rest.span(side.form.column())), side) for side in self.sides)
        )


def _is_within(bound: Bound | None, limit: Limit) -> bool:
    return bound is not None and bound <= limit.bound
