"""A system around a point of rest, for a few values of its constants and inputs."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from itertools import product

import numpy as np
from flint import fmpq

from dlpost.budget import Budget
from dlpost.kernel.flows.context import Context
from dlpost.logic import claim as c
from dlpost.logic import term as t
from dlpost.logic.assertion import Assertion
from dlpost.logic.discovery import table_for
from dlpost.logic.formula import And, atoms, facts
from dlpost.logic.goal import Goals
from dlpost.logic.translation import Translation
from dlpost.numeric.evaluate.arrays import Array, Evaluator, Margin, quietly, sample, simple_bounds
from dlpost.numeric.evaluate.space import Space
from dlpost.numeric.evaluate.units import natural_scales
from dlpost.numeric.numbers import roundest, to_float
from dlpost.numeric.simulate.simulator import Simulator

Measure = Callable[[Array], Array]
_MOST_CORNERS, _STEPS, _STRETCHES = 16, 30, 40


class NoSetting(Exception):
    """These constants have neither a value nor a range."""


class Surroundings:
    """A state is `centre + z @ frame`. Arrays of states are indexed by setting first."""

    def __init__(
        self,
        pre: c.Formula,
        system: c.System,
        centre: Mapping[str, t.Term],
        terms: Iterable[t.Term] = (),
        may_pin: bool = False,
    ) -> None:
        """With `may_pin`, constants with no range get some value."""
        assertion, self.names = Assertion(pre, system, c.TRUE), list(centre)
        table = table_for([*assertion.terms, *centre.values(), *terms], system.changing)
        goals = Goals(assertion, table)
        self._translation, goal = goals.translation, goals.to_refute()
        context, symbols = Context.of(goal), [symbol.name for symbol in table.symbols]
        scales, time = natural_scales(context, goal.post, symbols)
        self.space = space = Space(table, symbols, scales)
        self.simulator = Simulator(goal.ode, And(context.known), space, time)
        self.columns = [space.index(name) for name in centre]
        self.has_functions = bool(table.varying(system.changing))
        self.frame = np.diag(scales[self.columns])
        rates = (rate for name, rate in system.equations if name in centre)
        read = t.variables(*rates, *centre.values(), *system.bounds) - set(system.changing)
        self.settings = self._settings(context, [] if may_pin else sorted(read))
        self.settings[:, self.columns] = np.stack(
            [self.measure(value)(self.settings) for value in centre.values()], axis=1
        )
        space.complete(self.settings)

    def _settings(self, context: Context, constants: list[str]) -> Array:
        """The corners of the ranges, and other points if the precondition excludes some."""
        space, inputs = self.space, self.simulator.inputs
        if not len(points := sample(context.initial, space, 40)):
            raise NoSetting()
        ends: dict[tuple[str, int], float] = {}
        for name, side, value in simple_bounds(context.initial):
            ends[name, side] = min(ends.get((name, side), np.inf), -side * to_float(value))
        spread = np.ptp(points, axis=0) > 1e-6 * abs(points).max(axis=0)
        varying = [name for name in constants if spread[space.index(name)]]
        fixed = {
            x for atom in atoms(And(context.known)) if atom.relation == "=" for x in atom.symbols
        }
        ranged = [name for name in varying if (name, 1) in ends and (name, -1) in ends]
        if loose := [name for name in varying if name not in ranged and name not in fixed]:
            raise NoSetting(*loose)
        corners = np.repeat(points[:1], min(2 ** len(ranged), _MOST_CORNERS), axis=0)
        sides = np.random.default_rng(0).choice([1, -1], (len(corners), len(ranged)))
        if len(corners) == 2 ** len(ranged):
            sides = np.array(list(product([1, -1], repeat=len(ranged))))
        for corner, own in zip(corners, sides, strict=True):
            for name, side in zip(ranged, own, strict=True):
                corner[space.index(name)] = -side * ends[name, side]
        constant = And(tuple(fact for fact in context.known if context.is_constant(fact)))
        allowed = corners[Margin(constant, space, 1e-9)(space.complete(corners)) >= 0]
        chosen = allowed if len(allowed) == len(corners) else np.concatenate([allowed, points[::5]])
        if not inputs.columns:
            return np.asarray(chosen)
        levels = list(product([0.0, 1.0], repeat=len(inputs.columns)))[:_MOST_CORNERS]
        return np.concatenate([inputs.set(chosen, np.array(level)) for level in levels])

    def measure(self, term: t.Term) -> Measure:
        value = Evaluator([self._translation.value(term).poly], self.space)
        return lambda states: value(flat(states)).reshape(states.shape[:-1])

    def number(self, term: t.Term) -> float:
        """The value of a constant term in the first setting."""
        return float(self.measure(term)(self.settings)[0])

    def moving(self) -> list[str]:
        """The variables that are not at rest at the centre."""
        speeds = abs(self.velocity(np.r_[np.zeros((1, len(self.names))), self.directions(20)]))
        is_moving = speeds[:, 0].max(axis=0) > 1e-9 * speeds.max()
        return [name for name, moves in zip(self.names, is_moving, strict=True) if moves]

    def margin(self, formula: c.Formula) -> Measure:
        """Positive where the formula holds."""
        read = self._translation.surely(formula, self._translation.conditions(formula))
        margin = Margin(read, self.space, 1e-12)
        return lambda states: margin(flat(states)).reshape(states.shape[:-1])

    def states(self, z: Array) -> Array:
        shape = (len(self.settings), *z.shape[:-1], len(self.space))
        states = np.empty(shape)
        states[:] = self.settings.reshape(len(states), *[1] * (z.ndim - 1), -1)
        states[..., self.columns] += z @ self.frame
        return self.completed(states)

    def completed(self, states: Array) -> Array:
        return self.space.complete(flat(states)).reshape(states.shape)

    def rates(self, states: Array) -> Array:
        return self.simulator.velocity(flat(states)).reshape(states.shape)

    def velocity(self, z: Array) -> Array:
        return np.asarray(self.rates(self.states(z))[..., self.columns] @ np.linalg.inv(self.frame))

    def linear_parts(self) -> Array:
        steps = 1e-6 * np.eye(len(self.names))
        return np.asarray((self.velocity(steps) - self.velocity(-steps)).transpose(0, 2, 1) / 2e-6)

    def directions(self, count: int, seed: int = 0) -> Array:
        """Unit vectors, with the opposite of each, so that symmetries are kept."""
        random = np.random.default_rng(seed)
        if (size := len(self.names)) <= 2:
            angles = (np.arange(count // 2) + random.uniform()) * 2 * np.pi / count
            half = (
                np.stack([np.cos(angles), np.sin(angles)], axis=1) if size == 2 else np.ones((1, 1))
            )
        else:
            half = random.normal(size=(count // 2, size))
            half /= np.linalg.norm(half, axis=1, keepdims=True)
        return np.concatenate([half, -half])


def rest_on(where: c.Formula, pre: c.Formula, names: list[str]) -> dict[str, fmpq] | None:
    """The values of the names, if they are short, and the same wherever the formulas hold."""
    table = table_for(c.terms_in(where, pre))
    space, read = Space(table, [symbol.name for symbol in table.symbols]), Translation(table).surely
    for formula in (c.all_of([where, pre]), where) if set(names) <= set(space) else ():
        points = sample(facts(read(formula)), space, 40)[:, [space.index(x) for x in names]]
        if len(points) and np.ptp(points, axis=0).max() < 1e-4:
            return {
                x: roundest(own, 1e-6)
                for x, own in zip(names, np.median(points, axis=0), strict=True)
            }
    return None


def flat(states: Array) -> Array:
    return states.reshape(-1, states.shape[-1])


@quietly
def first_failure(fails: Measure, rays: Array, reach: float = 1e3, bits: int = 9) -> Array:
    """For each ray, about the radius up to which nothing fails. Infinite beyond `reach`."""
    grid = np.geomspace(1 / reach, reach, int(14 * np.log(reach)))
    low, high, live = np.zeros(len(rays)), np.full(len(rays), np.inf), np.arange(len(rays))
    for radii in np.array_split(grid, 6):
        if len(live):
            failed = fails(radii[:, None, None] * rays[live])
            index, has_failed = failed.argmax(axis=0), failed.any(axis=0)
            high[live[has_failed]] = radii[index[has_failed]]
            live = live[~has_failed]
    ended = np.isfinite(high)
    low, high = np.where(high > grid[0], high * grid[0] / grid[1], 0)[ended], high[ended]
    for _ in range(bits * bool(ended.any())):
        failed = fails((middle := (low + high) / 2)[:, None] * rays[ended])
        low, high = np.where(failed, low, middle), np.where(failed, middle, high)
    result = np.full(len(rays), np.inf)
    result[ended] = low
    return result


@quietly
def arrive(simulator: Simulator, starts: Array, inside: Measure, budget: Budget) -> Array:
    """Which runs get into a set, such as one from which all are known to converge."""
    states, scales = starts.copy(), simulator.symbols.scales
    arrived = inside(states) > 0
    live, ceiling = np.flatnonzero(~arrived), 1e3 * abs(starts / scales).max(initial=1)
    for stretch in range(_STRETCHES):
        if not len(live):
            break
        run = simulator.run(states[live], _STEPS * (1 + stretch // 4), budget, care=1e-3)
        ends = run.states[-1]
        arrived[live] = (inside(run.states[::-3]) > 0).any(axis=0)
        sizes = abs(ends / scales).max(axis=1)
        is_moving = np.ptp(run.states / scales, axis=0).max(axis=1) > 1e-6 * sizes
        states[live] = ends
        # Runs on a cycle never stop, but no more of them arrive.
        if stretch >= 8 and not arrived[live].any():
            break
        live = live[~arrived[live] & is_moving & (sizes < ceiling)]
    return np.asarray(arrived)
