"""Violations after many events, in runs that are steered towards each way of failing."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import islice

from dlpost.budget import Budget
from dlpost.kernel.programs.course import Need
from dlpost.logic.formula import cells, facts
from dlpost.numeric.evaluate.compiler import BARELY
from dlpost.numeric.optimise.ascent import LENGTHS, Ascent
from dlpost.numeric.simulate.executions import Driver, Gauge
from dlpost.numeric.simulate.interpreter import Interpreter, Move
from dlpost.numeric.simulate.lookahead import operations

# Work is in nominal microseconds.
_MOST_GAUGES, _WORK, _MOST_WORK, _PATIENCES = 256, 60_000, 8_000_000, (2, 10)


def long_runs(interpreter: Interpreter, budget: Budget) -> Iterator[Move | None]:
    """The last moves of runs that seem to get through the course, between short turns."""
    if not (gauges := list(islice(_gauges(interpreter), _MOST_GAUGES))):
        return
    ascent, turn = Ascent(Driver(interpreter, gauges), BARELY), 0
    for patience in _PATIENCES:
        for length in LENGTHS:
            for _ in ascent.stage(length, patience * (_WORK + 300 * length), patience):
                interpreter.charge(budget)
                if end := ascent.arrival():
                    yield end
                elif interpreter.work > turn + _WORK:
                    turn = interpreter.work
                    yield None
                if interpreter.work > _MOST_WORK:
                    return
            if not ascent.may_rise:
                break


def _gauges(interpreter: Interpreter) -> Iterator[Gauge]:
    """One for each conjunction of a last test. Only an inequality tells how near a run has come."""
    one = interpreter.compiler.table.ring.constant(1)
    for test in operations(interpreter.course):
        if isinstance(test, Need) and interpreter.lookaheads.after[test].is_end:
            for cell in cells(facts(test.condition)):
                polys = tuple(atom.poly for atom in cell if atom.relation in (">", ">="))
                others = tuple(atom for atom in cell if atom.relation in ("=", "!="))
                yield Gauge(polys or (one,), others, test)
