"""Integration along a clock: solutions that are polynomials in time, and bounds that are.

A rate in which everything is solved integrates to a solution. In any other rate, each unsolved
symbol is put at a known bound, or at zero or its starting value where a variable damps itself, and
the integral is kept if the rate stays on one side of it. So `x' = v*c, v' = a` with
`c^2 + s^2 = 1` and `v >= 0` gives `x - old(x) <= old(v)*t + a*t^2/2`. This is the comparison lemma
for differential inequalities, of which Taylor's inequality is a case.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from itertools import islice, product
from math import factorial

from flint.utils.flint_exceptions import DomainError

from dlpost.kernel.flows.evidence import Darboux, Ghost
from dlpost.logic.formula import Atom, symbols_in
from dlpost.logic.poly import Poly, distinct, positions, substitute, symbols_of, total, variable
from dlpost.prove.laws.relations import Relations
from dlpost.prove.methods.derivation import clock_facts, influences, plain_atoms
from dlpost.prove.methods.history import starting_value
from dlpost.prove.methods.search import Method, Search, has_inequality
from dlpost.prove.methods.smoothing import variables_of
from dlpost.prove.methods.vector_field import is_symbolic
from dlpost.real.prover import ALGEBRAIC, LIGHT, NORMAL, Depth

_MOST_CORNERS, _TERMS = 4, 3


def elapsed(search: Search) -> Poly | None:
    """The time since the start, now known to be nonnegative, by a clock or else by a ghost."""
    context = search.context
    clocks = {x: rate for x, rate in context.ode.equations if rate and rate.is_constant()}
    limited = [x for fact in clock_facts(context) for x in sorted(fact.symbols) if x in clocks]
    if name := next(iter([*limited, *clocks]), None):
        if (first := starting_value(search, clock := variable(context.ring, name))) is None:
            return None
        time = (clock - first) / clocks[name]
    elif search.slack:
        time = variable(context.ring, search.slack[-1])
        search.add(Ghost(search.slack[-1], time * 0, time * 0 + 1))
    else:
        return None
    is_known = (forward := Atom(time, ">=")) in search.context.known
    return time if is_known or search.keep(forward, ALGEBRAIC) else None


def integrate(search: Search, is_coarse: bool = False, is_keen: bool = False) -> None:
    """Solve what can be solved, and bound the variables of the target.

    If `is_coarse`, a constant that ranges over a ball is known by its bounds alone, which keeps
    later arithmetic linear in it. If `is_keen`, a rate's side may need an invariant of its own.
    """
    olds = search.context.table.olds.values()
    for atom in plain_atoms(search.context.start):
        if atom.relation == "=" and len(atom.symbols) > 1 and atom.symbols.isdisjoint(olds):
            search.offer(atom, ALGEBRAIC)
    if (time := elapsed(search)) is not None:
        integrator = _Integrator(search, time, is_coarse, is_keen)
        for name in variables_of(search.context):
            if name in symbols_in(search.remaining):
                integrator.bounds(name, is_wanted=True)


class _Integrator:
    def __init__(self, search: Search, time: Poly, is_coarse: bool, is_keen: bool) -> None:
        self._is_keen, self._is_coarse = is_keen, is_coarse
        self._search, self._time, self._ring = search, time, search.context.ring
        self._ode, self._table = search.context.ode, search.context.table
        self._clock = min(self._ode.evolving.intersection(symbols_of(time)))
        self._moving = self._ode.evolving - {self._clock}
        self._solved: dict[str, Poly] = {}
        self._integrated: set[str] = set()
        self._ranging = {
            x
            for name in variables_of(search.context)
            for x in symbols_of(self._ode.rates[name])
            if is_coarse and x not in self._ode.evolving and any(self._radii(x))
        }
        pending = [x for x in variables_of(search.context) if x != self._clock]
        while ready := [x for x in pending if not self._loose(x)]:
            for name in ready:
                pending.remove(name)
                value = self._integral(name, self._rate(name))
                if value is not None and self._equates(name, value):
                    self._solved[name] = value

    def _equates(self, name: str, value: Poly) -> bool:
        law = Atom(variable(self._ring, name) - value, "=")
        return bool(self._search.offer(law, ALGEBRAIC) or self._search.throughout(law, ALGEBRAIC))

    def _rate(self, name: str) -> Poly:
        return substitute(self._ode.rates[name], self._solved)

    def _loose(self, name: str) -> list[str]:
        return [x for x in symbols_of(self._rate(name)) if x in self._moving | self._ranging]

    def _integral(self, name: str, rate: Poly) -> Poly | None:
        """The starting value, and the integral of a rate in which only the clock moves."""
        if (first := starting_value(self._search, variable(self._ring, name))) is None:
            return None
        pace, clock = self._ode.rates[self._clock], variable(self._ring, self._clock)
        rate = Relations(self._table, self._search.bench.budget).simplified(rate)
        area = rate.integral(positions(self._ring)[self._clock]) / pace
        return first + area - substitute(area, {self._clock: clock - self._time * pace})

    def bounds(self, name: str, is_wanted: bool = False) -> list[Poly]:
        """Polynomials in the clock that are known to lie on one side of a symbol."""
        for radius in self._radii(name):
            for sign in (1, -1):
                self._search.deduce(Atom(radius - variable(self._ring, name) * sign, ">="), LIGHT)
        is_new = name in self._ode.rates and name not in {*self._solved, *self._integrated}
        is_wanted = is_wanted or len(distinct(self._known(name))) <= self._is_keen
        if is_new and is_wanted and name != self._clock:
            self._integrated.add(name)
            self._compare(name)
        return distinct(self._known(name))

    def _compare(self, name: str) -> None:
        search, zero = self._search, self._time * 0
        own = self._table.varying([name]) | {name}
        is_timed = self._clock in symbols_in(search.remaining)
        if is_timed and self._loose(name) == [name] and not self._is_coarse:
            self._relax(name)
        options = [[zero] if x in own else self.bounds(x) for x in self._loose(name)]
        if self._is_keen and name in (loose := self._loose(name)):
            first = starting_value(search, variable(self._ring, name))
            options[loose.index(name)] += [first] if first else []
        for corner in islice(product(*options), _MOST_CORNERS):
            search.bench.budget.spend(0.005)
            rate = substitute(self._rate(name), dict(zip(self._loose(name), corner, strict=True)))
            if (value := self._integral(name, rate)) is not None:
                gap = variable(self._ring, name) - value
                any(search.keep(Atom(side, ">="), LIGHT) for side in (gap, -gap)) or any(
                    search.offer(Atom(self._ode.derivative(side), ">="), LIGHT)
                    and search.keep(Atom(side, ">="), LIGHT)
                    for side in ((gap, -gap) if self._is_keen else ())
                )

    def _relax(self, name: str) -> None:
        """For `x' = b - k*x`, the rate shrinks by `exp(k*t)`, which is above its Taylor series."""
        search, rate = self._search, self._ode.rates[name]
        pull = -rate.derivative(positions(self._ring)[name])
        first = starting_value(search, own := variable(self._ring, name))
        if first is None or not self._ode.evolving.isdisjoint(symbols_of(rate + pull * own)):
            return
        terms = (pull**n * self._time ** (n + 1) / factorial(n + 1) for n in range(_TERMS))
        law = Atom(rate * (own - first - rate * total(self._ring, terms)), ">=")
        growth = search.throughout(
            Atom(self._ode.derivative(law.poly) + pull * law.poly, ">="), LIGHT
        )
        if growth and (initial := search.initially(law, ALGEBRAIC)):
            search.add(Darboux((law,), (-pull,), ((),), (initial,), (growth,)))

    def _known(self, name: str) -> Iterator[Poly]:
        for atom in plain_atoms(self._search.context.known):
            if atom.relation != "!=" and atom.symbols & (self._moving | self._ranging) == {name}:
                weight = atom.poly.derivative(positions(self._ring)[name])
                if weight and weight.is_constant():
                    yield variable(self._ring, name) - atom.poly / weight

    def _radii(self, name: str) -> Iterator[Poly]:
        """Each `r` in a known `name^2 + ... <= r^2`."""
        square = (variable(self._ring, name) ** 2).monoms()[0]
        for atom in plain_atoms(self._search.context.known):
            if name in atom.symbols and (weight := atom.poly[square]) and atom.relation != "!=":
                others = [self._ring.term(-c / weight, m) for m, c in atom.poly.terms()]
                rest = [term for term in others if term.leading_coefficient() > 0]
                is_ball = len(rest) == 1 and (weight < 0 or atom.relation == "=")
                if is_ball and self._moving.isdisjoint(symbols_of(rest[0])):
                    with suppress(DomainError):
                        yield rest[0].sqrt()


def by_integration(search: Search, depth: Depth) -> None:
    integrate(side := search.focused(search.remaining), is_keen=True)
    if side.steps:
        side.conclude(depth)
        search.adopt(side)


def _has_steady_rate(search: Search) -> bool:
    """Whether a clock ends all runs, or a variable moves at a rate that no variable changes."""
    context = search.context
    scope, rates = influences(context, search.remaining), context.ode.rates
    steady = (x for x in scope & rates.keys() if rates.keys().isdisjoint(symbols_of(rates[x])))
    is_timed = has_inequality(search) and bool(clock_facts(context))
    return is_timed or any(rates[x] for x in steady) and is_symbolic(search)


METHODS = [
    Method(
        "integration along a clock", cost, partial(by_integration, depth=depth), _has_steady_rate
    )
    for cost, depth in ((4.4, LIGHT), (47.5, NORMAL))
]
