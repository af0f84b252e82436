"""Runs of a system from a set, in a region where its rates are affine up to a bounded signal.

There a point obeys x' = x A + u B with u in a cube. After a time t it lies in X exp(A t), plus the
integral of the zonotopes B exp(A s). No set is enclosed and then mapped on, so nothing wraps.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property, partial
from typing import NamedTuple

from flint import arb, arb_mat, fmpq

from dlpost.kernel.reach.forms import ZERO, Amount, Bound, Condition, Form, Limit, Space
from dlpost.kernel.reach.states import States, scaled
from dlpost.kernel.reach.zonotopes import Shape, Zonotope, axes, box_of, layered, stacked
from dlpost.kernel.rejection import Rejected, require
from dlpost.logic.formula import ODE
from dlpost.logic.poly import Poly

_UP_TO_ONE, _FINEST, _MOST_KEPT = arb(0).union(arb(1)), 200, 64
# Each conjunct of a test: what its terms need to have values, and the conjunct.
Guard = Sequence[tuple[Condition, Condition]]


class Unbounded(Rejected):
    """The rate of this variable has no bound."""

    def __init__(self, name: str) -> None:
        super().__init__("a rate is not shown to be bounded")
        self.name = name


class Outside(Rejected):
    """A step is too long for its region."""


def passing(states: States, guard: Guard) -> States | None:
    """A false conjunct settles a test, so the later ones need values only where it is true."""
    for needs, condition in guard:
        require(states.shows(needs), "a term may have no value")
        if (found := states.where(condition)) is None:
            return None
        states = found
    return states


class Motion:
    """The tracked part of a system. `lasting` holds along its runs: its rates have values."""

    def __init__(
        self,
        space: Space,
        rates: Mapping[str, Poly],
        inputs: Mapping[str, tuple[Amount, Amount]],
        domain: Guard,
        lasting: Condition,
    ) -> None:
        self.space, self.inputs, self.domain, self.lasting = space, inputs, domain, lasting
        self.rates = {name: space.amount(rate) for name, rate in rates.items()}
        self._ode, self.changing = ODE(tuple(rates.items())), frozenset([*rates, *inputs])
        forms = [rate.form for rate in self.rates.values()]
        self.read = frozenset[str]().union(*(form.variables for form in forms))
        products = (
            p
            for f in forms
            for _, p in f.exact
            if p[1:] or p[0][1] > 1 or p[0][0] in space.functions
        )
        # What the rates read other than linearly.
        self.curved = space.variables_under({name for p in products for name, _ in p})
        self._derivatives: dict[Form, Amount | None] = {}
        self._models: dict[object, Affine] = {}

    def derivative(self, form: Form) -> Amount | None:
        """None if the form may jump, or has a function of what changes."""
        if form not in self._derivatives:
            found = None
            if form.variables.isdisjoint(self.changing):
                found = self.space.amount(form.poly * 0)
            elif form.is_polynomial and form.variables.isdisjoint(self.inputs):
                found = self.space.amount(self._ode.derivative(form.poly))
            self._derivatives[form] = found
        return self._derivatives[form]

    def is_steady(self, form: Form) -> bool:
        """Whether the form changes at a constant rate, as a clock does."""
        rate = self.derivative(form)
        return rate is not None and rate.form.variables.isdisjoint(self.changing)

    def signals(self, states: States) -> dict[Form, Bound]:
        own = (states.bounds_on(name, *limits) for name, limits in self.inputs.items())
        return {form: bound for bounds in own for form, bound in bounds.items()}

    def inside(self, states: States, may_start: bool = False) -> States | None:
        """The part in the domain. Its disjunctions are no reason for cases."""
        found = states if may_start else states.where(self.lasting)
        if (found := found and passing(found, self.domain)) is None:
            return None
        return States(
            self.space, found.shape, found.loose, found.known, found.history, states.undecided
        )

    def ends_at_once(self, states: States) -> bool:
        """Whether all states are on a wall of the domain that they cross at a constant rate."""
        for wall in (part for _, parts in self.domain for part in parts):
            if isinstance(wall, Limit) and self.is_steady(wall.form):
                rate = self.derivative(wall.form)
                is_on = states.keeps(Limit(wall.form.opposite, (-wall.bound[0], True)))
                if is_on and rate and states.keeps(rate.negated().below((ZERO, False))):
                    return True
        return False

    def affine(self, states: States, region: Iterable[Limit]) -> Affine:
        known = self.signals(states)
        for name in sorted(self.curved.intersection(self.space.index) - self.changing):
            own = self.space.amount_of(self.space.form_of(name))
            known |= states.bounds_on(name, own, own)
        known |= {limit.form: (limit.bound[0], True) for limit in region}
        if (key := tuple(known.items())) not in self._models:
            around = States.within(self.space, known)
            for _, condition in self.domain:
                around = around.where(condition) or around
            self._models = {} if len(self._models) > _MOST_KEPT else self._models
            self._models[key] = Affine(self, around)
        return self._models[key]


class Affine:
    """The matrices A and B, for runs that stay among these states. B has a first row of zeros."""

    def __init__(self, motion: Motion, around: States) -> None:
        space, size = motion.space, motion.space.size
        self.matrix, self.errors = arb_mat(size, size), [arb(0)] * size
        signals = {name: [arb(0)] * size for name in motion.inputs}
        for name, rate in motion.rates.items():
            if not rate.form.is_tracked:
                raise Unbounded(name)
            column, place = around.models.column(rate).entries(), space.index[name]
            is_rough = not all(
                around.pinned(x) is not None for x in rate.form.variables & motion.curved
            )
            for signal, row in signals.items():
                if not (gain := column[space.index[signal]]).is_zero():
                    span = around.interval(space.form_of(signal))
                    column[0] += gain * span.mid()
                    column[space.index[signal]], row[place] = arb(0), gain * span.rad()
            if not all(
                entry.is_finite() for entry in (*column, *(r[place] for r in signals.values()))
            ):
                raise Unbounded(name)
            if is_rough:
                column[0], self.errors[place] = column[0].mid(), column[0].rad()
            for row_place, entry in enumerate(column):
                self.matrix[row_place, place] = entry
        driven = (row for row in signals.values() if not all(a.is_zero() for a in row))
        rows = [*(entry for row in driven for entry in row), *axes(self.errors)]
        self.signals = stacked(size, [arb(0)] * size + rows) if rows else None
        self._exponentials: dict[tuple[fmpq, int], tuple[arb_mat, arb_mat]] = {}

    @cached_property
    def square(self) -> arb_mat:
        return self.matrix * self.matrix

    def exponentials(self, time: fmpq, halvings: int) -> tuple[arb_mat, arb_mat]:
        """exp(A t) at this time, and balls for it at all times up to this one."""
        if (key := (time, max(halvings, 0))) not in self._exponentials:
            if halvings > 0:
                half, early = self.exponentials(time / 2, halvings - 1)
                pairs = zip(early.entries(), (early * half).entries(), strict=True)
                found = half * half, stacked(half.ncols(), (a.union(b) for a, b in pairs))
            else:
                step = self.matrix * arb(time)
                found = step.exp(), (step * _UP_TO_ONE).exp()
            self._exponentials[key] = found
        return self._exponentials[key]


class Instant(NamedTuple):
    """The sets at this share of a leg. They are mapped from those of an `earlier` instant.

    `pushed` is the effect of the signals so far, and `signals` is B exp(A t).
    """

    share: fmpq
    earlier: Instant | None
    free: Zonotope
    signals: arb_mat | None
    pushed: Zonotope | None
    # The weight in the trapezoid rule that `signals` is still owed.
    owed: fmpq
    # That of the last step's trapezoid.
    error: arb_mat | None
    states: States


class Ends(NamedTuple):
    """Whether a step leaves out its first instant, and whether it includes its last."""

    apart: bool
    through: bool


class Passage:
    def __init__(
        self, motion: Motion, start: States, duration: fmpq, depth: int, region: Sequence[Limit]
    ) -> None:
        require(duration > 0 and 0 <= depth <= _FINEST, "a leg does not go forward in time")
        for limit in region:
            is_continuous = limit.form.is_linear and motion.derivative(limit.form) is not None
            require(
                is_continuous and start.keeps(_strictly(limit)), "a run starts outside its region"
            )
        self.motion, self.duration, self.depth, self._region = motion, duration, depth, region
        self.affine = affine = motion.affine(start, region)
        self._signals, space = motion.signals(start), motion.space
        start = start.filled((motion.read | motion.changing).difference(motion.inputs))
        # An input may have come into the shape with a variable that the domain ties it to.
        start = States(space, start.shape, start.loose.union(motion.inputs), start.known)
        for name in start.loose.difference(motion.inputs):
            for other in motion.rates:
                if not affine.matrix[space.index[name], space.index[other]].is_zero():
                    raise Unbounded(other)
        free = Zonotope(start.shape.rows)
        self.first = Instant(ZERO, None, free, affine.signals, None, ZERO, None, start)

    def step(self, now: Instant, level: int, ends: Ends) -> tuple[States | None, Instant | None]:
        """The states up to the next instant, and that instant. None stands for no run at all."""
        require(0 <= level <= _FINEST, "a step is out of range")
        part, space = fmpq(1, 2**level), self.motion.space
        require(now.share < 1 and (now.share / part).q == 1, "a step does not fit its leg")
        free, signals, earlier = self._mapped(now, share := now.share + part)
        time, square = self.duration * part, self.affine.square
        h, early = arb(time), self.affine.exponentials(time, self.depth - level)[1]
        pushed, added, error = now.pushed, None, None
        if now.signals is not None and signals is not None:
            # The trapezoid rule, with the error of its chords.
            error = box_of(now.signals * square) * early * arb(0, h * h * h / 12)
            own = (now.signals * arb(now.owed + time / 2)).entries()[space.size :]
            pushed = layered(error.entries(), own, pushed)
            added = Zonotope(signals * (h / 2), pushed)
        bend = box_of(now.free.rows * square) * early * (-h * h / 8 * _UP_TO_ONE)
        steady = {f: b for f, b in now.states.known.items() if self._is_constant(f)}
        known, loose = steady | self._signals, now.states.loose
        # Up to the first time that a run is on the edge of the region, it is not beyond it.
        inner = {limit.form: (limit.bound[0], True) for limit in self._region} | known
        swept = States(space, Shape(now.free, free, added=Zonotope(bend, added)), loose, inner)
        swept.history = partial(self._by_mean_value, now.states, swept, time, ends)
        passed, reached = dict(known), dict(known)
        # Clocks stay exact, and bounds that the shape does not have move with the runs.
        for form, bound in now.states.known.items():
            is_carried = self.motion.is_steady(form) or not form.variables.isdisjoint(loose)
            is_tight = not is_carried and now.states.upper(form) == bound
            rate = (
                self.motion.derivative(form)
                if (is_carried or is_tight) and form not in steady
                else None
            )
            slope = rate and scaled(rate, swept.upper(rate.form))
            if slope and (is_carried or form in inner or slope[0] <= 0):
                passed[form] = _on_the_way(bound, slope, time, ends)
                reached[form] = bound[0] + time * slope[0], bound[1]
        if (during := self.motion.inside(swept.knowing(passed))) is None:
            return None, None
        end = self.motion.inside(States(space, Shape(free, added=added), loose, reached))
        for states in filter(None, (during, end)):
            if not all(states.keeps(_strictly(limit)) for limit in self._region):
                raise Outside("a run may leave its region")
        if end is None:
            return during, None
        return during, Instant(share, earlier, free, signals, pushed, time / 2, error, end)

    def _is_constant(self, form: Form) -> bool:
        return form.variables.isdisjoint(self.motion.changing)

    def _mapped(self, now: Instant, share: fmpq) -> tuple[Zonotope, arb_mat | None, Instant]:
        """From as far back as one exponential reaches, so that balls pass through few products."""
        part, earlier = fmpq(1, share.q), now
        while earlier.earlier is not None and earlier.share != share - part:
            earlier = earlier.earlier
        halvings = self.depth - share.q.bit_length() + 1
        change = self.affine.exponentials(self.duration * (share - earlier.share), halvings)[0]
        signals = None if earlier.signals is None else earlier.signals * change
        return Zonotope(earlier.free.rows * change), signals, earlier

    def _by_mean_value(
        self, start: States, swept: States, time: fmpq, ends: Ends, limit: Limit, derivatives: int
    ) -> bool:
        first, (most, may_touch) = start.upper(limit.form), limit.bound
        if first is None or first[0] > most or (rate := self.motion.derivative(limit.form)) is None:
            return False
        slope = (
            (most - first[0]) / time,
            may_touch or not first[1] or first[0] < most and not ends[1],
        )
        is_enough = _on_the_way(first, slope, time, ends) <= limit.bound
        return is_enough and swept.keeps(rate.below(slope), derivatives - 1)


def _on_the_way(first: Bound, slope: Bound, time: fmpq, ends: Ends) -> Bound:
    """The mean value theorem."""
    if slope[0] > 0:
        return first[0] + time * slope[0], ends.through and first[1] and slope[1]
    return first[0], first[1] and not (ends.apart and slope <= (ZERO, False))


def _strictly(limit: Limit) -> Limit:
    return Limit(limit.form, (limit.bound[0], False))
