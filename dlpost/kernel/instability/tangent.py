"""One way through a program, as a map of the states near a base run, and its derivative there."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence

from flint import arb, arb_mat, fmpq

from dlpost.kernel.flows.enclosure import State, completed, value_on
from dlpost.kernel.programs.liveness import may_blow_up
from dlpost.kernel.programs.sequent import Scope, is_partial, statements
from dlpost.kernel.programs.unfolding import during, series, solution
from dlpost.kernel.rejection import Rejected, require
from dlpost.logic import claim as c
from dlpost.logic import term as t
from dlpost.logic.calculus import jacobian
from dlpost.logic.discovery import table_for
from dlpost.logic.names import fresh
from dlpost.logic.translation import Translation

Rows = list[list[t.Term]]
BITS, _MOST_ROUNDS = 256, 64


class Tangent:
    """`perturbed` variables are near their base `values`, and nothing reads the `drifting` ones
    but others of their kind. All the rest have exactly their base values.

    If the `premises` are true, nearby states have runs that go this way, and analytically so.
    """

    def __init__(
        self,
        values: Mapping[str, t.Term],
        perturbed: Sequence[str],
        drifting: Collection[str] = (),
        clock: str | None = None,
    ) -> None:
        self.base, self.perturbed, self._drifting = Scope(values), perturbed, set(drifting)
        is_apart = len({*perturbed, *drifting}) == len(perturbed) + len(self._drifting)
        require(is_apart and bool(perturbed), "no variable is perturbed, or one is listed twice")
        self.premises: list[c.Formula] = []
        # The Jacobian of each assignment, and of each system's rates with its duration.
        self.factors: list[tuple[Rows, t.Term | None]] = []
        # Whether the maps are affine, and all states have these runs.
        self.is_affine = True
        # What the clock has gained, unless something else has changed it.
        self.elapsed: t.Term | None = t.ZERO
        self._clock = clock

    def follow(self, program: c.Program, decisions: Iterator[t.Term]) -> None:
        """A decision is a branch, a number of rounds, a free value or a duration, in constants."""

        def decided() -> t.Term:
            if (decision := next(decisions, None)) is None:
                raise Rejected("a way through a program ends early")
            return decision

        def count(most: int) -> int:
            if not isinstance(n := decided(), t.Number) or not 0 <= int(n.text) <= most:
                raise Rejected("a way takes no branch, or too many rounds")
            return int(n.text)

        for step in statements(program):
            match step:
                case c.Assign(name, value):
                    self._assign(name, value or decided())
                case c.Test(condition):
                    self._test(condition)
                case c.Choice(parts):
                    self.follow(parts[count(len(parts) - 1)], decisions)
                case c.Loop(body):
                    for _ in range(count(_MOST_ROUNDS)):
                        self.follow(body, decisions)
                case c.System():
                    for name, low, high in step.inputs:
                        self._assign(name, decided())
                        own = t.Variable(name)
                        self._test(c.And((c.Compare(low, "<=", own), c.Compare(own, "<=", high))))
                    self.flow(step, decided())

    def slopes(self, terms: Sequence[t.Term]) -> Rows:
        """Their Jacobian in the present base state."""
        require(self._drifting.isdisjoint(t.variables(*terms)), "a drifting variable is read")
        rows, conditions = jacobian(terms, self.perturbed)
        varying = t.variables(*(x for row in rows for x in row)) | c.names_in(*conditions)
        self.is_affine &= varying.isdisjoint(self.perturbed)
        self._need(*conditions, *(c.Compare(x, "=", x) for x in terms if is_partial([x])))
        return [[self.base.term(entry) for entry in row] for row in rows]

    def _need(self, *formulas: c.Formula) -> None:
        self.premises += map(self.base.formula, formulas)

    def _is_perturbed(self, names: set[str]) -> bool:
        require(self._drifting.isdisjoint(names), "a drifting variable is read")
        return not names.isdisjoint(self.perturbed)

    def _tick(self, is_steady: bool, amount: t.Term) -> None:
        self.elapsed = t.Sum((self.elapsed, amount)) if is_steady and self.elapsed else None

    def _assign(self, name: str, value: t.Term) -> None:
        if name == self._clock:
            self._tick(value == t.Sum((t.Variable(name), t.ONE)), t.ONE)
        if name in self._drifting:
            require(not is_partial([value]), "a drifting variable may get no value")
            return
        if name in self.perturbed:
            ends = [value if x == name else t.Variable(x) for x in self.perturbed]
            self.factors.append((self.slopes(ends), None))
        else:
            require(not self._is_perturbed(t.variables(value)), "an exact variable is perturbed")
            self._need(*([c.Compare(value, "=", value)] if is_partial([value]) else []))
        self.base = self.base.setting({name: self.base.term(value)})

    def _test(self, condition: c.Formula) -> None:
        """It holds, and nearby each of its comparisons has the same truth value."""
        require(c.is_plain(condition), "a test is not plain")
        self._need(*c.conjuncts(condition))
        for part in c.nodes(condition):
            if isinstance(part, c.Compare) and self._is_perturbed(c.names_in(part)):
                self.slopes([part.left, part.right])
                self._need(c.Compare(part.left, "!=", part.right))
                self.is_affine = False

    def flow(self, system: c.System, duration: t.Term) -> None:
        """The perturbed variables rest in the base run. Inputs keep their values."""
        self.premises.append(c.Compare(duration, ">=", t.ZERO))
        rates = dict(system.equations)
        if self._clock in rates:
            self._tick(rates[self._clock] == t.ONE, duration)
        loose = {x: rate for x, rate in rates.items() if x in self._drifting}
        is_total = not is_partial(loose.values())
        require(is_total and not may_blow_up(loose, ()), "a drifting variable may not last")
        timers = {x: f for x, f in rates.items() if x not in loose and x not in self.perturbed}
        resting = [rates.get(x, t.ZERO) for x in self.perturbed]
        parts = c.conjuncts(system.domain)
        walls = [part for part in parts if self._is_perturbed(c.names_in(part))]
        is_timeless = timers.keys().isdisjoint(t.variables(*resting) | c.names_in(*walls))
        require(is_timeless, "the linear part changes with time")
        require(not self._is_perturbed(t.variables(*timers.values())), "a timer is perturbed")
        self._test(c.all_of(walls))
        self._need(*(c.Compare(rate, "=", t.ZERO) for rate in resting if rate != t.ZERO))
        self.factors.append((self.slopes(resting), duration))
        timed = c.System(tuple(timers.items()), c.all_of(p for p in parts if p not in walls))
        if (coefficients := series(timed)) is None:
            raise Rejected("the exact variables have no polynomial solution")
        self._need(*(c.Compare(f, "=", f) for f in timers.values() if is_partial([f])))
        taken = c.names_in(system) | t.variables(duration, *self.base.now.values())
        stays = during(timed, coefficients, self.base, fresh("instant", taken), duration)
        self.premises += c.conjuncts(stays)
        self.base = self.base.setting(solution(coefficients, self.base, duration))

    def derivative(self, box: State) -> arb_mat:
        """Of the way so far, for all values in the box of the names that the base run leaves."""
        result = identity(len(self.perturbed))
        for rows, duration in self.factors:
            factor = enclosed(rows, box)
            if duration is not None:
                factor = (factor * enclosed([[duration]], box)[0, 0]).exp()
            result = factor * result
        return result


def within(box: Iterable[tuple[str, fmpq, fmpq]]) -> Iterator[c.Formula]:
    for name, low, high in box:
        yield c.Compare(t.rational(low), "<=", t.Variable(name))
        yield c.Compare(t.Variable(name), "<=", t.rational(high))


def identity(size: int) -> arb_mat:
    return arb_mat([[int(i == j) for j in range(size)] for i in range(size)])


def enclosed(rows: Iterable[Sequence[t.Term]], box: State) -> arb_mat:
    """The values of terms that have values. Raises LookupError if a name has no ball."""
    listed = list(rows)
    translation = Translation(table := table_for(x for row in listed for x in row))
    state = completed(table, box)

    def value(term: t.Term) -> arb:
        found = arb(0) if term == t.ZERO else value_on(state, translation.value(term).poly)
        require(found.is_finite(), "a slope has no bound")
        return found

    return arb_mat([[value(term) for term in row] for row in listed])
