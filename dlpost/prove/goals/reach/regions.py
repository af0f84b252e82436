"""Where a system that is not linear is made affine, and how well that serves a set."""

from __future__ import annotations

from typing import NamedTuple

from dlpost.budget import Budget
from dlpost.kernel.reach.forms import Limit
from dlpost.kernel.reach.legs import Motion, Unbounded
from dlpost.kernel.reach.states import States, scaled
from dlpost.numeric.numbers import to_float
from dlpost.numeric.propose import zonotopes as z
from dlpost.outcome import Box
from dlpost.prove.goals.reach.extents import Scales, box_around, exact
from dlpost.prove.goals.reach.nodes import Fineness, Stuck

# An error of this share of the speed may make the rear of a set run backwards.
_HOPELESS, _MOST_SHORTENINGS = 0.1, 40


class _Rates(NamedTuple):
    """On one set: the range of each rate, the error of its model, and the error that is allowed."""

    states: States
    speeds: Box
    errors: dict[str, float]
    allowed: dict[str, float]


class Regions:
    def __init__(
        self, motion: Motion, may_regroup: bool, fineness: Fineness, scales: Scales, budget: Budget
    ) -> None:
        """Runs may be regrouped on a section unless that would spoil a periodic clock."""
        self._motion, self._may_regroup, space = motion, may_regroup, motion.space
        self._fineness, self._scales, self._budget = fineness, scales, budget
        self.moving = [x for x in motion.rates if not motion.is_steady(space.form_of(x))]
        read = (x for rate in motion.rates.values() for _, own in rate.form.exact for x, _ in own)
        symbols = space.table.closed(read)
        forms = [
            a.form for name in space.functions if name in symbols for a in space.arguments(name)
        ]
        forms = [f for f in forms if f.is_linear and f.variables & motion.changing]
        forms += [space.form_of(x) for x in motion.rates if x in motion.curved]
        self._forms = list(
            dict.fromkeys(s for f in forms if motion.derivative(f) for s in (f, f.opposite))
        )
        self.is_linear = not self._forms
        self._last: _Rates | None = None
        # How long the next leg may last.
        self.stride = 0.0

    def _rates(self, states: States) -> _Rates:
        if self._last is not None and self._last.states is states:
            return self._last
        motion, scales = self._motion, self._scales.expected
        filled, speeds, errors = states.filled(motion.read - {*motion.inputs}), {}, {}
        for name, rate in motion.rates.items():
            high, low = (scaled(side, filled.upper(side.form)) for side in (rate, rate.negated()))
            if high is None or low is None:
                raise Unbounded(name)
            speeds[name] = -to_float(low[0]), to_float(high[0])
            errors[name] = float(filled.column(rate.form)[0, 0].rad()) * to_float(rate.scale)
        sizes = {x: max(-speeds[x][0], speeds[x][1]) for x in self.moving}
        fastest = max((size / scales[x] for x, size in sizes.items()), default=0)
        share = self._fineness.model_error
        allowed = {
            x: share * max(size, fastest * scales[x] / 4, 1e-200) for x, size in sizes.items()
        }
        self._last = _Rates(states, speeds, errors, allowed)
        return self._last

    def excess(self, states: States) -> float:
        """The error of an affine model on the set itself, as a multiple of what is allowed."""
        if self.is_linear:
            return 0
        rates = self._rates(states)
        return max((rates.errors[x] / own for x, own in rates.allowed.items()), default=0)

    def is_hopeless(self, excess: float, first: Box, box: Box) -> bool:
        """Whether a poor model has made the set fill most of the range of a variable."""
        scales = self._scales
        return excess * self._fineness.model_error > _HOPELESS and any(
            box[x][1] - box[x][0]
            > max(4 * (first[x][1] - first[x][0]), 0.6 * scales[x], scales.expected[x] / 4)
            for x in self.moving
            if x in self._motion.curved
        )

    def section(self, states: States) -> Limit | None:
        """A plane ahead of a set that is drawn out along the runs, where they are close again."""
        space, speeds = states.space, self._rates(states).speeds
        names = [x for x in self.moving if x not in states.loose]
        box, least = box_around(states), {x: max(speeds[x][0], -speeds[x][1]) for x in names}
        # A wall across a variable that the rates read linearly would not narrow the region.
        crossing = (x for x in names if least[x] > 0 and x in self._motion.curved)
        times = {x: (box[x][1] - box[x][0]) / least[x] for x in crossing}
        across = min(times, key=times.__getitem__, default=None)
        if not self._may_regroup or across is None:
            return None
        scales = self._scales.of(names)
        rows = z.array_of(states.shape.rows)[:, [space.index[x] for x in names]] / scales
        direction = z.as_array([sum(speeds[x]) / 2 for x in names]) / scales
        curved = [n for n, x in enumerate(names) if x in self._motion.curved]
        if z.narrowing(rows, direction, names.index(across), curved) > 0.5:
            return None
        form = space.form_of(across) if speeds[across][0] > 0 else space.form_of(across).opposite
        front = states.upper(form)
        return front and Limit(form, (exact(to_float(front[0]), self._scales[across] / 1000), True))

    def around(self, states: States, time: float) -> list[Limit]:
        """A region that the runs from the set should stay in for so long."""
        if self.is_linear:
            return []
        region, speeds, scales = [], self._rates(states).speeds, self._scales.expected
        moves = (max(-speeds[x][0], speeds[x][1]) / scales[x] for x in self.moving)
        spare = min(time * max(moves, default=0) / 8, 0.05) + 1e-9
        for form in self._forms:
            if (bound := self._rates(states).states.filled(form.variables).upper(form)) is None:
                raise Unbounded(min(form.variables & self._motion.changing))
            speed = scale = 0.0
            for name, size, own in form.summands:
                low, high = speeds.get(name, (0, 0))
                speed += to_float(size) * (high if own is states.space.form_of(name) else -low)
                scale += to_float(size) * scales[name]
            room = (
                1.2 * time * max(speed, 0) + spare * scale + 1e-13 * abs(edge := to_float(bound[0]))
            )
            region.append(Limit(form, (exact(edge + room, room / 16), False)))
        return region

    def first_stride(self, states: States, longest: float) -> float:
        """With no ranges to go by, each rate's error is measured by that rate alone."""
        rates = self._rates(states)
        sizes = {x: max(map(abs, rates.speeds[x])) for x in rates.allowed}
        allowed = {x: self._fineness.model_error * size for x, size in sizes.items() if size}
        self._last, self.stride = rates._replace(allowed=allowed), longest
        time, self._last = self.next_leg(states, longest)[0], None
        return time

    def next_leg(self, states: States, longest: float) -> tuple[float, list[Limit]]:
        """The longest time whose region adds little to the model's error, and that region."""
        rates, index, time = self._rates(states), states.space.index, min(self.stride, longest)
        allowed = {x: max(own, 2 * rates.errors[x]) for x, own in rates.allowed.items()}
        for count in range(_MOST_SHORTENINGS):
            self._budget.spend(5e-4)
            try:
                errors = self._motion.affine(states, region := self.around(states, time)).errors
                excess = max((float(errors[index[x]]) / a for x, a in allowed.items()), default=0)
            except Unbounded:
                excess = 256
            # A box loses what the set itself knows, however short the time.
            if excess <= 1 + count / 2:
                break
            time /= min(max(1.5, excess**0.25), 1e6) if excess < 2 or excess > 16 else 2
        else:
            raise Stuck("the sets grow too wide to be followed")
        growth = 4 if excess < 0.05 else 2 if excess < 0.3 else 1.2 if excess < 0.8 else 1
        self.stride = time * growth if excess <= 1 else min(self.stride, longest)
        return time, region
