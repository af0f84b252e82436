"""What lies ahead of each place in a course, so that values and durations can be chosen for it."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace

from dlpost.kernel.programs.course import (
    Aside,
    Fork,
    Motion,
    Need,
    Operation,
    Operations,
    Repeat,
    Set,
)
from dlpost.logic.formula import Fact, Formula, atoms, facts, map_polys, symbols_in
from dlpost.logic.poly import Poly, degree_of, substitute, symbols_of, variable
from dlpost.logic.symbols import Table

_MOST_WATCHED, _MOST_AIMS, _LONGEST, _HIGHEST_DEGREE = 12, 4, 60, 8


@dataclass(frozen=True)
class Lookahead:
    # What every way on requires, the nearest first.
    musts: tuple[Formula, ...] = ()
    # What some way on tests.
    watched: tuple[Formula, ...] = ()
    # The last tests of the whole course, where nothing moves before them.
    aims: tuple[Formula, ...] = ()
    is_end: bool = False
    # Whether this is inside a loop, or before one.
    has_loop: bool = False


def operations(course: Operations) -> Iterator[Operation]:
    for operation in course:
        yield operation
        if isinstance(operation, Fork):
            for branch in operation.branches:
                yield from operations(branch)
        elif isinstance(operation, Repeat | Aside):
            yield from operations(operation.body)


class Lookaheads:
    """`after` has the lookahead behind each operation, and `start` the one before them all."""

    def __init__(self, table: Table, course: Operations) -> None:
        self._table = table
        self.after: dict[Operation, Lookahead] = {}
        self.start = self.before(course, Lookahead(is_end=True))

    def before(self, course: Operations, lookahead: Lookahead) -> Lookahead:
        for operation in reversed(course):
            self.after[operation] = lookahead
            lookahead = self._before(operation, lookahead)
        return lookahead

    def _before(self, operation: Operation, after: Lookahead) -> Lookahead:
        match operation:
            case Need(condition):
                aims = (condition,) if after.is_end else after.aims
                return replace(_needing(facts(condition), after), aims=aims)
            case Set(name, value):
                return self._changed(after, [name], {} if value is None else {name: value})
            case Motion(ode):
                moved = self._changed(after, [name for name, _ in ode.equations], {})
                return _needing(facts(ode.domain), moved)
            case Fork(branches):
                return _either([self.before(branch, after) for branch in branches])
            case Repeat(body):
                leaving = replace(after, musts=(), is_end=False, has_loop=True)
                # The first pass finds what a further round tests, and the second looks ahead to it.
                is_flat = not any(isinstance(inner, Repeat) for inner in operations(body))
                again = _either([leaving, self.before(body, leaving)])
                return _either([leaving, self.before(body, again)]) if is_flat else again
            case Aside(body, is_modality):
                inner = self.before(body, Lookahead(is_end=after.is_end, has_loop=after.has_loop))
                if is_modality:
                    olds = {
                        old: variable(self._table.ring, x) for x, old in self._table.olds.items()
                    }
                    inner = self._changed(inner, olds, olds)
                return replace(_either([inner, after]), musts=inner.musts + after.musts)

    def _changed(
        self, lookahead: Lookahead, names: Collection[str], values: Mapping[str, Poly]
    ) -> Lookahead:
        """Formulas are put in terms of the earlier state where that is simple, or else dropped."""
        lost = self._table.varying(names).union(name for name in names if name not in values)

        def earlier(formulas: tuple[Formula, ...]) -> Iterator[Formula]:
            for formula in formulas:
                if not (own := symbols_in(formula)).isdisjoint(lost):
                    continue
                if not own.isdisjoint(values):
                    formula = map_polys(formula, lambda poly: substitute(poly, values))
                    polys = [atom.poly for atom in atoms(formula)]
                    if any(len(p) > _LONGEST or degree_of(p) > _HIGHEST_DEGREE for p in polys):
                        continue
                yield formula

        parts = (
            tuple(earlier(own)) for own in (lookahead.musts, lookahead.watched, lookahead.aims)
        )
        return Lookahead(next(parts), next(parts), next(parts), False, lookahead.has_loop)


def _needing(needed: list[Fact], after: Lookahead) -> Lookahead:
    watched = _first([*needed, *after.watched], _MOST_WATCHED)
    return replace(after, musts=(*needed, *after.musts), watched=watched, is_end=False)


def _either(options: list[Lookahead]) -> Lookahead:
    shared = [must for must in options[0].musts if all(must in o.musts for o in options[1:])]
    ranked = sorted(
        (pair for option in options for pair in enumerate(option.watched)), key=lambda p: p[0]
    )
    return Lookahead(
        tuple(shared),
        _first((formula for _, formula in ranked), _MOST_WATCHED),
        _first((aim for option in options for aim in option.aims), _MOST_AIMS),
        has_loop=any(option.has_loop for option in options),
    )


def _first(formulas: Iterable[Formula], count: int) -> tuple[Formula, ...]:
    return tuple(dict.fromkeys(formulas))[:count]


def read_first(
    table: Table, course: Operations, later: frozenset[str] = frozenset()
) -> frozenset[str]:
    """The symbols whose values before a course may matter, given those that matter after it."""
    for operation in reversed(course):
        match operation:
            case Need(condition):
                later |= table.closed(symbols_in(condition))
            case Set(name, value):
                later -= table.varying([name]) | {name}
                later |= table.closed(symbols_of(value) if value else ())
            case Motion(ode):
                rates = (name for x, rate in ode.equations for name in (x, *symbols_of(rate)))
                later |= table.closed(symbols_in(ode.domain).union(rates))
            case Fork(branches):
                later = frozenset().union(*(read_first(table, own, later) for own in branches))
            case Repeat(body) | Aside(body):
                # The `old` value of a variable is read when a modality is entered.
                later |= table.closed(read_first(table, body))
    return later
