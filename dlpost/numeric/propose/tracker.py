"""The choice of each step of a Taylor model: its duration, its polynomials and its frame."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from operator import sub

import numpy as np
from flint import arb, fmpq

from dlpost.budget import Budget
from dlpost.kernel.flows.growth import radii
from dlpost.kernel.flows.model import Model
from dlpost.kernel.flows.pipe_evidence import Curve, Stride
from dlpost.kernel.flows.track import Place, Region, Stepper
from dlpost.kernel.rejection import Rejected
from dlpost.logic.translation import KINKS, branches
from dlpost.numeric.evaluate.arrays import Array, quietly
from dlpost.numeric.numbers import round_duration
from dlpost.numeric.propose.jets import Basis, JetField
from dlpost.numeric.simulate.simulator import Simulator

# A system counts as stiff if its fastest time constant would need more steps than this.
_STIFF = 1000


@dataclass(frozen=True)
class Fineness:
    """`monomials` in the box's coordinates, and the relative error of a step.

    A step spans at most `span` of the shortest time constant, since the kernel's fundamental
    matrix is a Taylor polynomial. Errors are merged into a frame after `memory` steps.
    """

    monomials: int
    tolerance: float
    span: float = 3.2
    memory: int = 12

    @property
    def bits(self) -> int:
        return 12 - int(math.log2(self.tolerance))

    @property
    def degree(self) -> int:
        return min(11, 2 - int(0.7 * math.log10(self.tolerance)))


def precision_for(sizes: Array | list[float]) -> int:
    """Arb's matrix functions lose bits to entries of very different sizes."""
    return 64 + 3 * max(0, int(math.log2(max(sizes) / min(sizes))) - 8)


def heaviest_axis(models: Sequence[Model]) -> int:
    """The coordinate whose halving narrows the ranges most."""
    weights = np.zeros(models[0].poly.context().nvars())
    for model in models:
        unit = arb(2) ** model.exponent / model.spread
        sizes = np.array([abs(float(c * unit)) for c in model.poly.coeffs()])
        weights += sizes @ np.array(model.poly.monoms(), dtype=float)
    return int(weights.argmax())


def _abscissa(slopes: Array) -> float:
    """The rate at which a box of errors grows."""
    majorant = np.where(np.eye(len(slopes), dtype=bool), slopes, abs(slopes))
    return float(np.linalg.eigvals(majorant).real.max())


class Tracker:
    """Follows one box. `sizes` are typical of the moving variables, and `shares` of the box's
    coordinates' effects."""

    def __init__(
        self,
        stepper: Stepper,
        place: Place,
        simulator: Simulator,
        fineness: Fineness,
        sizes: Array,
        shares: Sequence[float] = (),
    ) -> None:
        self.stepper, self.place, self.time = stepper, place, fmpq(0)
        self._fineness, self._sizes = fineness, sizes
        self._basis = Basis(shares, fineness.monomials)
        self._field = JetField(stepper.rates, stepper.functions, self._basis, simulator)
        self.jets = np.array([self._jet(place.models[x]) for x in stepper.moving])
        self.errors = np.zeros(len(sizes))
        self.strides: list[Stride] = []
        self.monomials: dict[tuple[int, ...], int] = {}
        self._size, self._is_stiff = math.inf, False
        read = simulator.symbols
        kinks = (s for s in stepper.functions.values() if s.kind in KINKS and s.name in read)
        self._leads = [sub(*branches(kink.kind, kink.arguments)) for kink in kinks]
        self._usual = 0.0
        self._bends = np.zeros(len(self._basis.monomials))

    def _jet(self, model: Model) -> Array:
        jet = np.zeros(len(self._basis.monomials))
        for monomial, coefficient in model.poly.terms():
            if (place := self._basis.places.get(tuple(map(int, monomial[:-1])))) is not None:
                jet[place] = float(coefficient * fmpq(2) ** model.exponent)
        return jet

    @property
    def looseness(self) -> float:
        """The largest error, as a share of its variable's size."""
        return float((self.errors / np.maximum(self._sizes, abs(self.jets[:, 0]))).max())

    def shares(self) -> Array:
        """How much each coordinate of the box has had to do with the terms that are not linear."""
        powers = np.array(self._basis.monomials, dtype=float)
        return np.asarray((self._bends * (powers.sum(axis=1) > 1)) @ powers)

    def march(
        self, end: fmpq, budget: Budget, acceptable: Callable[[Region, Place], bool] | None = None
    ) -> Iterator[Region]:
        """Each step's region, until the time is `end` or no step can be made."""
        moving, shortest = self.stepper.moving, 1e-12 * float(end)
        constants = {x: self._jet(m) for x, m in self.place.models.items() if x not in moving}
        while self.time < end and self._size > shortest and self.looseness < 4:
            left = end - self.time
            sizes = np.maximum(abs(self.jets).sum(axis=1), 1e-3 * self._sizes)
            [slopes] = self._field.jacobians(self.jets[None, :, 0], constants, sizes)
            longest = self._fineness.span / (abs(np.linalg.eigvals(slopes)).max() + 1e-300)
            is_stiff = float(left) > _STIFF * longest or self._is_stiff
            self._is_stiff = is_stiff = is_stiff and _abscissa(slopes) * float(left) < 25
            size = self._size if is_stiff else min(self._size, longest)
            duration = left if size >= float(left) else round_duration(size)
            budget.spend(2e-4 * len(moving) + 2e-6 * self.jets.size)
            if (coefficients := self._guess(float(duration), constants, sizes)) is None:
                continue
            curves, frame = self._curves(coefficients), self._frame(sizes)
            stride = Stride(duration, curves, frame=frame, stiff=bool(float(duration) > longest))
            budget.spend(sum(4e-4 + 1e-5 * len(curve.places) for curve in stride.curves))
            try:
                during, place = self.stepper.step(self.place, stride, list(self.monomials))
            except Rejected:
                if float(duration) < 1e-2 * float(self.time) / (1 + len(self.strides)):
                    return
                self._size = float(duration) / 3
                continue
            is_refused = acceptable is not None and not acceptable(during, place)
            if is_refused or self._leaps_a_kink(during, float(duration)):
                self._size = float(duration) / 2
                continue
            self.place, self.time, self.jets = place, self.time + duration, coefficients.sum(axis=2)
            self.errors = np.array([float(r) for r in radii(place.generators, len(moving))])
            self.strides.append(stride)
            self._bends += (abs(self.jets) / self._sizes[:, None]).sum(axis=0)
            yield during

    def _leaps_a_kink(self, during: Region, duration: float) -> bool:
        """A step's defect grows with how far it reaches to both sides of a kink."""
        self._usual = max(self._usual, duration)
        if duration < self._usual * self._fineness.tolerance**0.5:
            return False
        for lead in filter(None, map(during.model, self._leads)):
            instant = lead.fixed({self.stepper.time: 0})
            if lead.range.contains(0) and lead.spread > 2 * instant.spread:
                return True
        return False

    def _allowed(self, sizes: Array) -> Array:
        """There is no gain in steps that are far more accurate than the errors already made."""
        return np.maximum(self._fineness.tolerance * sizes, 2e-4 * self.errors)

    @quietly
    def _guess(self, duration: float, constants: dict[str, Array], sizes: Array) -> Array | None:
        """The polynomials of a step, if it is short enough. Sets the size of the next one."""
        degree, tolerance = self._fineness.degree, self._fineness.tolerance
        try:
            found = self._field.step(self.jets, constants, duration, degree, sizes, tolerance / 4)
        except (Rejected, np.linalg.LinAlgError):
            found = None
        if found is None:
            self._size = duration / 3
            return None
        weights = abs(found).sum(axis=1)
        allowed = self._allowed(np.maximum(sizes, weights.sum(axis=1)))
        # The next coefficient, going by the decay of the last few.
        tail, before = weights[:, -2:].sum(axis=1), weights[:, -4:-2].sum(axis=1)
        following = tail * np.minimum(1, tail / (before + 1e-300))
        excess = float((following / allowed).max()) + 1e-9
        growth = min(2.0, 0.9 * excess ** (-1 / (degree + 1)))
        self._size = duration * max(growth, 0.2)
        return found if excess < 3 else None

    def _curves(self, coefficients: Array) -> tuple[Curve, ...]:
        curves, sizes = [], np.maximum(abs(coefficients).sum(axis=(1, 2)), 1e-3 * self._sizes)
        for own, allowed in zip(coefficients, self._allowed(sizes), strict=True):
            exponent = math.floor(math.log2(allowed)) - 10
            rows, powers = np.nonzero(abs(own) > allowed / 32)
            monomials = (
                (*self._basis.monomials[r], p) for r, p in zip(rows, powers.tolist(), strict=True)
            )
            places = tuple(self.monomials.setdefault(m, len(self.monomials)) for m in monomials)
            values = np.rint(np.ldexp(own[rows, powers], -exponent))
            curves.append(Curve(exponent, places, tuple(map(int, values))))
        return tuple(curves)

    def _frame(self, sizes: Array) -> tuple[tuple[fmpq, ...], ...]:
        """Axes for the errors: the old ones as they have moved, or principal ones if tighter."""
        count = len(sizes)
        if len(self.place.generators) < self._fineness.memory * count:
            return ()
        units = 2 ** np.log2(np.maximum(self.errors, 1e-20 * sizes)).round()
        rows = np.array([[float(entry) for entry in row] for row in self.place.generators]) / units
        moved = rows[:count] / (np.linalg.norm(rows[:count], axis=1, keepdims=True) + 1e-300)
        frames = [np.linalg.svd(rows, full_matrices=False)[2], np.eye(count)]
        frames += [moved] if np.linalg.svd(moved)[1][-1] > 1e-3 else []

        def volume(frame: Array) -> float:
            sides = abs(rows @ np.linalg.inv(frame)).sum(axis=0)
            return float(np.log(sides + 1e-3).sum() + np.linalg.slogdet(frame)[1])

        best = np.rint(min(frames, key=volume) * 2**16) * units / 2**16
        return tuple(
            tuple(fmpq(*entry.as_integer_ratio()) for entry in row) for row in best.tolist()
        )
