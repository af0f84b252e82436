"""What is measured at the end of a long run, and whether the run has settled."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, dropwhile

from dlpost.kernel.programs.course import Motion, Need, Operation, Set
from dlpost.logic.formula import Atom, cells, facts, symbols_in
from dlpost.logic.poly import Poly, symbols_of
from dlpost.numeric.evaluate.compiler import Compiler, State
from dlpost.numeric.simulate.interpreter import Interpreter
from dlpost.numeric.simulate.lookahead import operations

# The share of its terms by which a sum has to be positive.
_CLEAR = 1e-6


@dataclass(frozen=True)
class Gauge:
    """The least of `polys`, where a run ends at `test` and all `filters` hold."""

    test: Need
    polys: tuple[Poly, ...]
    filters: tuple[Atom, ...] = ()


def of_last_tests(interpreter: Interpreter) -> Iterator[Gauge]:
    """For each conjunction of a test, all its inequalities, and each where the rest holds."""
    one = interpreter.compiler.table.ring.constant(1)
    for test in operations(interpreter.course):
        if isinstance(test, Need) and interpreter.lookaheads.after[test].is_end:
            for cell in cells(facts(test.condition)):
                signs = [atom for atom in cell if atom.relation in (">", ">=")]
                for kept in [signs, *([atom] for atom in signs if 1 < len(signs) < 5)]:
                    others = tuple(atom for atom in cell if atom not in kept)
                    yield Gauge(test, tuple(atom.poly for atom in kept) or (one,), others)


class Gauges:
    """With `is_test`, a positive score means that a run clearly passes its last test."""

    def __init__(self, interpreter: Interpreter, each: Sequence[Gauge], is_test: bool) -> None:
        self.each, self.is_test, compiler = each, is_test, interpreter.compiler
        self._strict = Compiler(compiler.table, _CLEAR)
        self._values = compiler.values(polys := [poly for own in each for poly in own.polys])
        self._filters = [[*map(compiler.margin, own.filters)] for own in each]
        self._is_plain = len(polys) == len(each) and not any(self._filters)
        self._is_plain &= len({own.test for own in each}) == 1
        later = dropwhile(lambda step: isinstance(step, Need), operations(interpreter.course))
        read = compiler.table.closed(chain(*map(_read, later), *map(symbols_of, polys)))
        # The slots that may affect a run or a score.
        self.watched = {compiler.slots[name] for name in read}

    def scores(self, test: object, state: State) -> list[float]:
        scores = [-math.inf if math.isnan(value) else value for value in self._values(state)]
        if not (self._is_plain and test is self.each[0].test):
            values, scores = iter(scores), []
            for gauge, filters in zip(self.each, self._filters, strict=True):
                score = min([next(values) for _ in gauge.polys])
                counts = gauge.test is test and all(holds(state) > 0 for holds in filters)
                scores.append(score if counts else -math.inf)
        if self.is_test and max(scores) > 0:
            # Rounding may have taken the run over a boundary that it only touches.
            for index, gauge in enumerate(self.each):
                if not all(self._strict.compared(poly)(state) for poly in gauge.polys):
                    scores[index] = min(scores[index], 0)
        return scores

    def weakest(self, index: int, state: State) -> Poly:
        """The polynomial that gives a gauge its value."""
        start, polys = sum(len(own.polys) for own in self.each[:index]), self.each[index].polys
        values = self._values(state)[start : start + len(polys)]
        return polys[values.index(min(values))]


def _read(operation: Operation) -> Iterable[str]:
    """A counter or a clock does not count as reading itself."""
    match operation:
        case Need(condition):
            return symbols_in(condition)
        case Set(name, value) if value is not None:
            return set(symbols_of(value)) - {name}
        case Motion(ode):
            return symbols_in(ode.domain).union(*(symbols_of(rate) for _, rate in ode.equations))
    return ()


class Settling:
    """Whenever a run has doubled: is its last half within what came before, but for the share
    `calm`, and has it stopped shrinking?"""

    def __init__(self, slots: Iterable[int], calm: float) -> None:
        self._slots, self._calm, self.is_over = sorted(slots), calm, False
        self._states, self._hulls = list[State](), list[list[tuple[float, float]]]()

    def add(self, states: list[State], length: int) -> None:
        self._states += states
        if length >= 8 and not length & (length - 1):
            columns = [*zip(*self._states, strict=True)]
            self._hulls.append([(min(columns[i]), max(columns[i])) for i in self._slots])
            each, self._states = zip(*self._hulls, strict=True), []
            self.is_over = length > 16 and all(map(self._is_calm, each))

    def _is_calm(self, hulls: Sequence[tuple[float, float]]) -> bool:
        *earlier, (low, high) = hulls
        least, most = min(own[0] for own in earlier), max(own[1] for own in earlier)
        growth = max(least - low, high - most)
        shrinkage = earlier[-1][1] - earlier[-1][0] - (high - low)
        return growth <= self._calm * (most - least) and shrinkage <= 0.05 * (most - least)
