"""A set of states: a shape in balls, and exact bounds on some forms. It is never too small."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from functools import cached_property
from typing import TypeAlias

from flint import arb, arb_mat, fmpq

from dlpost.kernel.flows.elementary import UNKNOWN
from dlpost.kernel.reach.affine import Models
from dlpost.kernel.reach.forms import ZERO, Amount, Bound, Condition, Form, Limit, Space
from dlpost.kernel.reach.zonotopes import Shape, axes, stacked
from dlpost.kernel.rejection import require

# Whether the way to a set shows that it keeps a limit, by this many derivatives at most.
History: TypeAlias = Callable[[Limit, int], bool]
_DERIVATIVES, _MOST_BITS, _LARGEST = 2, 4000, arb(2) ** 2000


def top(value: arb) -> Bound | None:
    """A rational bound. A tiny one would have a huge denominator."""
    high = value.upper()
    if not value.is_finite() or not abs(high) < _LARGEST:
        return None
    return (high if high == 0 or abs(high) * _LARGEST > 1 else 1 / _LARGEST).fmpq(), True


def scaled(amount: Amount, bound: Bound | None) -> Bound | None:
    return bound and (amount.scale * bound[0] + amount.constant, bound[1])


class States:
    """The shape says nothing of the `loose` variables. `undecided` are disjunctions that hold."""

    def __init__(
        self,
        space: Space,
        shape: Shape,
        loose: frozenset[str],
        known: Mapping[Form, Bound],
        history: History | None = None,
        undecided: tuple[list[Condition], ...] = (),
    ) -> None:
        self.space, self.shape, self.loose, self.known = space, shape, loose, known
        self.history, self.undecided = history, undecided
        self._uppers: dict[Form, Bound | None] = {}

    @staticmethod
    def within(space: Space, known: Mapping[Form, Bound]) -> States:
        origin = arb_mat(1, space.size)
        origin[0, 0] = 1
        return States(space, Shape.of(origin), frozenset(space.names), known)

    def _with(self, rows: arb_mat, loose: frozenset[str]) -> States:
        return States(self.space, Shape.of(rows), loose, self.known, self.history, self.undecided)

    def knowing(self, known: Mapping[Form, Bound], *undecided: list[Condition]) -> States:
        own = (*self.undecided, *undecided)
        return States(self.space, self.shape, self.loose, known, self.history, own)

    # Bounds

    def _bounds(self, form: Form) -> Iterator[Bound | None]:
        """The cheap ones first."""
        yield self.known.get(form)
        if form.is_linear:
            yield self._summed(form, form.variables)
            if (loose := form.variables & self.loose) != form.variables:
                rest, own = (
                    self._summed(form, loose),
                    top(self.shape.span(form.column(loose), True)),
                )
                yield rest and own and (rest[0] + own[0], True)
        elif form.is_tracked:
            yield top(self.span(column := self.column(form)))
            yield top(self.span(column, form.variables))
            yield top(self.models.interval(form))

    def _summed(self, form: Form, names: Collection[str]) -> Bound | None:
        total, is_attained = ZERO, True
        for name, size, own in form.summands if names else ():
            if name in names:
                if (bound := self.known.get(own)) is None:
                    return None
                total, is_attained = total + size * bound[0], is_attained and bound[1]
        return total, is_attained

    def upper(self, form: Form) -> Bound | None:
        if form not in self._uppers:
            self._uppers[form] = min(filter(None, self._bounds(form)), default=None)
        return self._uppers[form]

    def interval(self, form: Form) -> arb:
        high, low = self.upper(form), self.upper(form.opposite)
        return arb(high[0]).union(-arb(low[0])) if high and low else UNKNOWN

    def span(self, column: arb_mat, boxed: frozenset[str] = frozenset()) -> arb:
        """The values of an affine form. Loose and `boxed` variables count with their ranges."""
        total, rest = arb(0), arb_mat(column)
        for name in self.loose | boxed:
            if not (own := column[place := self.space.index[name], 0]).is_zero():
                total, rest[place, 0] = total + own * self.interval(self.space.form_of(name)), 0
        return total + self.shape.span(rest)

    def pinned(self, name: str) -> fmpq | None:
        high = self.known.get(form := self.space.form_of(name))
        return high[0] if high and self.known.get(form.opposite) == (-high[0], True) else None

    @cached_property
    def models(self) -> Models:
        return Models(self.space, self.interval, lambda name: self.pinned(name) is not None)

    def column(self, form: Form) -> arb_mat:
        return form.column() if form.is_linear else self.models.of_form(form)

    def tilted(self, form: Form, multiples: Iterable[tuple[Form, fmpq]]) -> Bound | None:
        """Lagrange's bound: a form is a rest plus multiples of others, each with its own bound."""
        require(form.is_tracked, "a form has a variable that is not tracked")
        column, total = self.column(form), ZERO
        for other, weight in multiples:
            require(weight >= 0 and other.is_tracked, "a multiplier does not fit")
            if (bound := self.upper(other)) is None:
                return None
            column, total = column - self.column(other) * arb(weight), total + weight * bound[0]
        return top(self.span(column) + arb(total))

    # Formulas

    def keeps(self, limit: Limit, derivatives: int = _DERIVATIVES) -> bool:
        for bound in self._bounds(limit.form):
            if bound is not None and bound <= limit.bound:
                return True
        return self.history is not None and derivatives > 0 and self.history(limit, derivatives)

    def shows(self, condition: Condition) -> bool:
        return all(
            self.keeps(part) if isinstance(part, Limit) else any(map(self.shows, part))
            for part in condition
        )

    def where(self, condition: Condition) -> States | None:
        """None if no state is left."""
        for part in condition:
            if isinstance(part, Limit):
                if self.keeps(part.negated()):
                    return None
                if part.form.is_tracked and part.bound <= self.known.get(part.form, part.bound):
                    self = self.knowing({**self.known, part.form: part.bound})
            elif not any(map(self.shows, part)):
                cases = [(case, found) for case in part if (found := self.where(case))]
                if not cases:
                    return None
                rest = [case for case, _ in cases]
                self = cases[0][1] if len(cases) == 1 else self.knowing(self.known, rest)
        return self

    def cases(self) -> list[States]:
        first, *rest = self.undecided
        others = States(self.space, self.shape, self.loose, self.known, self.history)
        return [found for case in first if (found := others.where((*case, *rest)))]

    def halves(self, row: int) -> Iterator[States]:
        rows = self.shape.rows
        require(0 < row < rows.nrows(), "a set has no such generator")
        for side in (-1, 1):
            half = arb_mat(rows)
            for place in range(self.space.size):
                half[row, place] = rows[row, place] / 2
                half[0, place] += side * half[row, place]
            yield self._with(half, self.loose)

    def narrowed(self, form: Form, gains: Iterable[fmpq]) -> States:
        """A point x is x + (s - form(x))*gains, where s is the form's value there."""
        require(form.is_linear and self.loose.isdisjoint(form.variables), "a form has no shape")
        span, rows = self.interval(form), self.shape.rows
        line = arb_mat(1, self.space.size, [0, *map(arb, gains)])
        moved = rows + rows * (self.constant(span.mid()) - form.column()) * line
        entries = moved.entries() + (line * span.rad()).entries()
        return self._with(stacked(self.space.size, entries), self.loose)

    # Changes of the state

    def filled(self, names: Iterable[str]) -> States:
        """The same set, with these variables in its shape as far as bounds are known for them."""
        space, wanted = self.space, self.loose.intersection(names)
        tied = [f for f in self.known if f.is_linear and not wanted.isdisjoint(f.variables)]
        near = self.loose & wanted.union(*(form.variables for form in tied))
        spans = {x: self.interval(space.form_of(x)) for x in sorted(near)}
        columns = {x: self.constant(span) for x, span in spans.items() if span.is_finite()}
        rough = [x for x in columns if self.pinned(x) is None]
        self = self._mapped(columns, rough) if columns else self
        # A sensor's error ties a reading to the state.
        for form in tied:
            loose = form.variables & self.loose
            is_tie = len(loose) == 1 and not loose.isdisjoint(wanted)
            if is_tie and (span := self.interval(form)).is_finite():
                rest, [x] = self.constant(span) - form.column(loose), loose
                self = self._mapped({x: rest / form.column()[space.index[x], 0]}, [x])
        return self

    def constant(self, value: arb) -> arb_mat:
        column = arb_mat(self.space.size, 1)
        column[0, 0] = value
        return column

    def _mapped(self, columns: Mapping[str, arb_mat], rough: Collection[str]) -> States:
        """Each variable gets the value of its column. A rough one's error becomes a generator."""
        size = self.space.size
        change, radii = arb_mat(size, size) + 1, [arb(0)] * size
        for name, column in columns.items():
            place = self.space.index[name]
            for row, entry in enumerate(column.entries()):
                change[row, place] = entry
            if name in rough:
                change[0, place], radii[place] = column[0, 0].mid(), column[0, 0].rad()
        rows = self.shape.rows * change
        rows = stacked(size, rows.entries() + axes(radii)) if rough else rows
        return self._with(rows, self.loose.difference(columns))

    def forgetting(self, names: Collection[str], known: Mapping[Form, Bound]) -> States:
        """These variables have new values, of which only this is known."""
        kept = {form: b for form, b in self.known.items() if form.variables.isdisjoint(names)}
        return States(self.space, self.shape, self.loose.union(names), {**kept, **known})

    def bounds_on(self, name: str, low: Amount, high: Amount) -> dict[Form, Bound]:
        """What is known of a variable that lies between these."""
        form, sides = self.space.form_of(name), (high, low.negated())
        bounds = (scaled(side, self.upper(side.form)) for side in sides)
        found = zip((form, form.opposite), bounds, strict=True)
        return {own: b for own, b in found if b and b[0].height_bits() < _MOST_BITS}

    def exactly(self, value: Amount) -> fmpq | None:
        """The value of a polynomial whose variables are all pinned."""
        total = ZERO
        for coefficient, powers in value.form.exact:
            for name, exponent in powers:
                own = self.pinned(name) if name in self.space.index else None
                if own is None or own.height_bits() * exponent > _MOST_BITS:
                    return None
                coefficient = coefficient * own**exponent
            total += coefficient
        return total * value.scale + value.constant

    def assigning(self, name: str, value: Amount | None) -> States:
        own = self.space.form_of(name)
        if value is None or not value.form.is_tracked:
            return self.forgetting([name], {})
        if (exact := self.exactly(value)) is not None:
            return self.forgetting([name], {own: (exact, True), own.opposite: (-exact, True)})
        known = self.bounds_on(name, value, value)
        self = self.filled(read := {x for x in value.form.variables if self.pinned(x) is None})
        column = self.models.column(value)
        if not self.loose.isdisjoint(read) or not all(a.is_finite() for a in column.entries()):
            return self.forgetting([name], known)
        after = self._mapped({name: column}, [] if value.form.is_linear else [name])
        return States(self.space, after.shape, after.loose, self.forgetting([name], known).known)
