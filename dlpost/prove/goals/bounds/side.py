"""One side of a term's range: what runs reach, what is proved, and which value to try next.

Values are upper bounds on the term times the side's sign. A *gap* is how far a value lies beyond
what runs reach, as a share of the range that they cover.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Literal, Protocol, TypeAlias

from flint import fmpq

from dlpost.budget import Budget
from dlpost.numeric.numbers import roundest
from dlpost.numeric.optimise.extremes import Peak
from dlpost.outcome import Outcome

# For each sign, a bound.
Limits: TypeAlias = Mapping[int, fmpq]
Opening: TypeAlias = Literal["exact", "tight", "loose", "wide"]

# The gap at which a side is finished, and the first gaps that a loose trial asks for.
TIGHT, _LOOSE, _WIDE, _FAR = 1e-3, 0.4, 6, 1e9
# Up to each gap: the highest cost of a method, and the seconds of work, that it is still worth.
_PATIENCE = ((TIGHT, 42, 3), (0.005, 70, 3), (0.01, 100, 4), (0.02, 2000, 12), (0.1, 2000, 25))
_FOR_UNBOUNDED, _MOST_TRIALS, _HUGE = 8, 20, 1e150


@dataclass(frozen=True)
class Tactic:
    """`prove` tries some limits, and keeps those that it proves. `cost` is as for a stage.

    It is given up if all its `openings` fail. With `estimate` it says itself how low it can get.
    """

    cost: float
    prove: Callable[[Limits], object]
    openings: tuple[Opening, ...] = ("loose",)
    estimate: Callable[[Side], float | None] | None = None


class Subject(Protocol):
    """A system or a program. Its methods tighten `limits`, which `outcome` certifies."""

    @property
    def limits(self) -> dict[int, fmpq]: ...
    def peaks(self) -> dict[int, Peak]: ...
    def tactics(self) -> list[Tactic]: ...
    def outcome(self) -> Outcome | None: ...


class Side:
    def __init__(self, sign: int, peaks: Mapping[int, Peak], budget: Budget) -> None:
        peak, other = peaks.get(sign, Peak(0, True)), peaks.get(-sign, Peak(0, True))
        self.sign, self.seen = sign, min(max(peak.value, -_HUGE), _HUGE)
        self.seems_bounded = not peak.grows and self.seen == peak.value
        width = 0 if other.grows or peak.grows else min(self.seen + other.value, _HUGE)
        self.width = width if width > 1e-9 * abs(self.seen) else abs(self.seen) or 1
        self._error = peak.error / self.width
        self.proved: fmpq | None = None
        # The method that proved it, and the highest value at which that method has failed.
        self.tactic: Tactic | None = None
        self._failed, self._budget = -math.inf, budget

    def gap(self, value: fmpq | float | None) -> float:
        return math.inf if value is None else (float(value) - self.seen) / self.width

    def between(self, least: float, most: float) -> fmpq:
        """The roundest value with a gap in this range."""
        return roundest(
            self.seen + (least + most) / 2 * self.width, (most - least) / 2 * self.width
        )

    def wants(self, tactic: Tactic) -> bool:
        if self.proved is None:
            return self.seems_bounded or tactic.cost <= _FOR_UNBOUNDED
        gap = self.gap(self.proved) if self.seems_bounded else 0.01
        return all(
            tactic.cost <= cost and self._budget.spent <= seconds
            for limit, cost, seconds in _PATIENCE
            if gap <= limit
        )

    def trials(self, tactic: Tactic) -> Iterator[fmpq]:
        """Values to try in turn. Whoever proves one sets `proved` before taking the next."""
        failed, before = list[fmpq](), self.proved
        for value in self._openings(tactic):
            if self._is_open(value, failed):
                yield value
                if self.proved != before:
                    break
                failed.append(value)
        if self.proved == before:
            return
        self.tactic, self._failed = tactic, max(map(self.gap, failed), default=-math.inf)
        if tactic.estimate is not None:
            self._failed = self.gap(self.proved)
        for value in (self._tight(), *self._exact()):
            if self._is_open(value, failed) and self.gap(value) > self._failed:
                yield from self._trial(value)
        yield from self.refinements(0.3)

    def refinements(self, share: float) -> Iterator[fmpq]:
        """Bisect until the best method could gain no more than this share of the gap."""
        for _ in range(_MOST_TRIALS):
            low, high = max(self._failed, 0), self.gap(self.proved)
            if high <= TIGHT or high - low <= max(share * high, TIGHT):
                break
            middle = max(math.sqrt(low * high), min(high / 4, math.sqrt(high)))
            yield from self._trial(self.between((low + middle) / 2, middle + (middle - low) / 3))
        # A true bound that runs only come near is often the roundest number that is left.
        low, high = max(self._failed, 0), self.gap(self.proved)
        if self.proved is not None and high > max(low, TIGHT):
            value = self.between(low, high)
            if low < self.gap(value) < high and _digits(value) < _digits(self.proved):
                yield from self._trial(value)

    def _trial(self, value: fmpq) -> Iterator[fmpq]:
        yield value
        if self.proved is None or self.proved > value:
            self._failed = self.gap(value)

    def _is_open(self, value: fmpq, failed: list[fmpq]) -> bool:
        return value not in failed and (self.proved is None or value < self.proved)

    def _openings(self, tactic: Tactic) -> Iterator[fmpq]:
        gap = self.gap(self.proved)
        if tactic.estimate is not None:
            least = max(self.gap(tactic.estimate(self)), 0) if gap > 2 * TIGHT else math.inf
            yield from (value for value in self._exact() if least <= self.gap(value) + 1e-9)
            # Rounding to an exact proof needs some room, and at a high degree more.
            for slack in (max(least / 20, TIGHT / 2), max(least / 3, 4 * TIGHT), least + 0.015):
                if least + slack < 0.8 * gap:
                    yield self.between(least + slack / 2, least + 1.5 * slack)
            return
        for opening in tactic.openings:
            if opening == "exact":
                yield from self._exact()
            elif opening == "tight" and gap > TIGHT and self.seems_bounded:
                yield self._tight()
            elif opening == "loose" and gap > 3 * TIGHT:
                wanted = min(gap / 2, _LOOSE) if self.seems_bounded else min(gap / 2, _FAR)
                yield self.between(wanted / 2, wanted)
            elif opening == "wide" and gap > 2 * _WIDE:
                yield self.between(_WIDE / 2, _WIDE)

    def _tight(self) -> fmpq:
        return self.between(TIGHT / 4, TIGHT)

    def _exact(self) -> list[fmpq]:
        """Values that runs reach or tend to, and that are too round for that to be chance."""
        found: list[fmpq] = []
        for error, length in ((3e-3, 1), (1e-4, 2), (1e-6, 4), (0, 7)):
            share = error + self._error * (length < 3)
            value = roundest(self.seen, share * self.width + 1e-13 * abs(self.seen))
            is_round = (1 < value.q <= 12 and abs(value.p) < 100) or _digits(value) <= length
            is_kept = self.gap(value) > -min(error + 1e-9, 1e-5) - self._error * (length < 3)
            if is_round and is_kept and all(value < other for other in found):
                found.insert(0, value)
        return found


def _digits(value: fmpq) -> int:
    return len(f"{abs(float(value)):.14e}".partition("e")[0].replace(".", "").rstrip("0"))
