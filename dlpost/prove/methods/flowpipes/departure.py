"""A box around the starts of runs, for the symbols that a flowpipe has to follow."""

from __future__ import annotations

from collections.abc import Iterable

from flint import fmpq

from dlpost.kernel.flows.context import inside
from dlpost.kernel.flows.pipe import departure_of
from dlpost.kernel.flows.pipe_evidence import Pipe
from dlpost.logic.dependence import reachable
from dlpost.logic.formula import Atom, Formula, symbols_in
from dlpost.logic.poly import Poly, positions, symbols_of, variable
from dlpost.numeric.evaluate.arrays import simple_bounds
from dlpost.numeric.numbers import roundest
from dlpost.prove.methods.search import Search
from dlpost.real.prover import LIGHT, NORMAL


def outline(search: Search, target: Formula) -> Pipe | None:
    """A pipe with no tracks yet, if the starts are bounded."""
    context, finder = search.context, _Finder(search)
    if not finder.include(symbols_in(target)):
        return None
    # A fact that has been proved of all runs ends none.
    limits = [fact for fact in search.base.known if fact not in search.bench.learnt]
    domain = [f for f in limits if not context.is_constant(f) and finder.include(symbols_in(f))]
    departure, inputs = (
        tuple((x, *ends) for x, ends in finder.ranges.items() if (x in finder.inputs) == is_input)
        for is_input in (False, True)
    )
    limited = search.throughout(inside(inputs, context.ring), NORMAL) if inputs else None
    tied = tuple(finder.tied.items())
    initial = search.initially(departure_of(context, departure, tied), NORMAL)
    if initial is None or (inputs and limited is None):
        return None
    return Pipe(departure, tied, initial, inputs, limited, tuple(domain), (), (), None)


class _Finder:
    def __init__(self, search: Search) -> None:
        self._search, self._table, ode = search, search.context.table, search.context.ode
        self._rates = dict(ode.equations)
        self.inputs = ode.rough.difference(self._table.derived)
        self.ranges: dict[str, tuple[fmpq, fmpq]] = {}
        self.tied: dict[str, Poly] = {}
        self._stated: dict[tuple[str, int], fmpq] = {}
        for x, side, value in simple_bounds(search.context.initial):
            self._stated[x, side] = (max if side > 0 else min)(
                value, self._stated.get((x, side), value)
            )
        self._unbounded: set[str] = set()

    def _variables(self, symbols: Iterable[str], follow: bool) -> list[str]:
        """The variables and `old` values behind these symbols; with `follow`, their rates' too."""
        functions = {x for x, symbol in self._table.derived.items() if symbol.kind != "old"}

        def read_by(x: str) -> Iterable[str]:
            if x in functions:
                return self._table.inside[x]
            return symbols_of(self._rates[x]) if follow and x in self._rates else ()

        found = reachable(symbols, read_by) - functions
        return sorted(found, key=lambda x: (x in self._table.derived, x))

    def include(self, symbols: Iterable[str]) -> bool:
        """Find ranges for these symbols and all that bear on them, or change nothing."""
        before = dict(self.ranges), dict(self.tied)
        while wanted := self._missing(self._variables([*symbols, *self.ranges, *self.tied], True)):
            stated = [x for x in wanted if (x, 1) in self._stated and (x, -1) in self._stated]
            self.ranges |= {x: (self._stated[x, 1], self._stated[x, -1]) for x in stated}
            if not stated and not any(map(self._tie, wanted)) and not self._bound(wanted[0]):
                self.ranges, self.tied = before
                return False
        return True

    def _missing(self, names: Iterable[str]) -> list[str]:
        return [x for x in names if x not in self.ranges and x not in self.tied]

    def _tie(self, name: str) -> bool:
        ring = self._table.ring
        for fact in () if name in self.inputs else self._search.context.initial:
            if isinstance(fact, Atom) and fact.relation == "=" and name in fact.symbols:
                if not (slope := fact.poly.derivative(positions(ring)[name])).is_constant():
                    continue
                value = variable(ring, name) - fact.poly / slope
                read = self._variables(symbols_of(value), False)
                missing = self._missing(read)
                are_stated = all((x, side) in self._stated for x in missing for side in (1, -1))
                if name not in read and are_stated and self.inputs.isdisjoint(read):
                    self.ranges |= {x: (self._stated[x, 1], self._stated[x, -1]) for x in missing}
                    self.tied[name] = value
                    return True
        return False

    def _bound(self, name: str) -> bool:
        """Guess a range from samples, and prove it."""
        seen = None if name in self._unbounded else self._search.simulations.range_at_start(name)
        if seen is None:
            self._unbounded.add(name)
            return False
        low, high = seen
        ends = self._end(name, 1, low, high - low), self._end(name, -1, high, high - low)
        if ends[0] is None or ends[1] is None:
            self._unbounded.add(name)
            return False
        self.ranges[name] = ends[0], ends[1]
        return True

    def _end(self, name: str, side: int, seen: float, width: float) -> fmpq | None:
        search = self._search
        shown = search.throughout if name in self.inputs else search.initially
        for share in (0, 0.02, 0.2):
            gap = share * (width + 1e-7 * abs(seen))
            end = roundest(seen - side * gap, gap / 2 or 2e-3 * width + 1e-12 * abs(seen))
            if shown(
                Atom((variable(self._table.ring, name) - end) * side, ">="),
                NORMAL if share else LIGHT,
            ):
                return end
        return None
