"""Violations after many events, in runs that are steered towards each way of failing."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import islice

from dlpost.budget import Budget
from dlpost.numeric.optimise.ascent import LENGTHS, Ascent
from dlpost.numeric.simulate.executions import Driver
from dlpost.numeric.simulate.gauges import of_last_tests
from dlpost.numeric.simulate.interpreter import Interpreter, Move

# Work is in nominal microseconds.
_MOST_GAUGES, _WORK, _MOST_WORK, _PATIENCES = 256, 60_000, 8_000_000, (2, 10)


def long_runs(interpreter: Interpreter, budget: Budget) -> Iterator[Move | None]:
    """The last moves of runs that seem to get through the course, between short turns."""
    if not (gauges := list(islice(of_last_tests(interpreter), _MOST_GAUGES))):
        return
    ascent, turn = Ascent(Driver(interpreter, gauges, is_test=True)), 0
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
        if not ascent.is_varied:
            return
