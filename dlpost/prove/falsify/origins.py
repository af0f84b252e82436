"""Exact starts of runs, also where functions have no exact value."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Iterator
from itertools import islice

from dlpost.kernel.arithmetic.definitions import ALGEBRAIC_KINDS, definition
from dlpost.kernel.arithmetic.evidence import Point
from dlpost.kernel.flows.context import Context
from dlpost.kernel.flows.enclosure import precision
from dlpost.kernel.flows.run_evidence import Origin
from dlpost.kernel.flows.start import Start
from dlpost.kernel.rejection import Rejected
from dlpost.logic.formula import And, Atom, Fact, cells, facts, symbols_in, truth
from dlpost.logic.goal import Goal
from dlpost.logic.poly import Poly, positions, substitute, symbols_of, variable
from dlpost.logic.record import record
from dlpost.logic.symbols import Table
from dlpost.numeric.numbers import number_text
from dlpost.prove.workbench import Workbench
from dlpost.real.solutions.points import Piece, pieces

Exact = Point | Origin
_MOST_PIECES = 24


@record
class Family:
    """Pieces that make algebraic points, the variables tied to these, and what is left to check."""

    table: Table
    parts: list[Piece]
    tied: tuple[tuple[str, Poly], ...] = ()
    unchecked: tuple[Atom, ...] = ()

    def origins(self, points: Iterable[Point | None]) -> Iterator[Exact]:
        for point in filter(None, points):
            origin = Origin(point, self.tied) if self.tied else point
            try:
                if not self.unchecked or truth(And(self.unchecked), Start(self.table, origin).sign):
                    yield origin
            except Rejected:
                continue


def families(
    bench: Workbench,
    goal: Goal,
    context: Context,
    extra: Iterable[Fact],
    exact: Collection[str] = (),
) -> list[Family]:
    """Starts that satisfy `extra` too. `exact` are roots and kinks that need an exact value."""
    table, symbols, extra = goal.table, sorted(goal.symbols), list(extra)
    functions = [symbol for symbol in table.inner_first(symbols) if symbol.kind != "old"]
    if all(s.kind == "inverse" and s.name not in goal.ode.evolving for s in functions):
        given = [*context.initial, *extra]
        return [Family(table, pieces(table.ring, symbols, given, bench.budget, _MOST_PIECES))]
    conjunctions = islice(cells([*Context.of(goal).initial, *extra]), 2 * _MOST_PIECES)
    found = (_family(bench, goal, cell, exact) for cell in conjunctions)
    return list(islice((family for family in found if family.parts), _MOST_PIECES // 2))


def _family(bench: Workbench, goal: Goal, cell: list[Atom], exact: Collection[str]) -> Family:
    table, tied, atoms = goal.table, dict[str, Poly](), cell
    every = table.closed(goal.symbols | symbols_in(*cell))
    functions = {s.name: s.kind for s in table.inner_first(every) if s.kind != "old"}
    inexact = {name for name, kind in functions.items() if kind not in ALGEBRAIC_KINDS}

    def is_algebraic(symbols: Iterable[str]) -> bool:
        return _read(table, symbols).isdisjoint(inexact | tied.keys())

    while tie := _tie(table, [a for a in atoms if not is_algebraic(a.symbols)], atoms, tied):
        name, value = tie
        tied = {x: substitute(poly, {name: value}) for x, poly in tied.items()} | {name: value}
        atoms = [Atom(substitute(atom.poly, {name: value}), atom.relation) for atom in atoms]
    equations = [a for a in atoms if a.relation == "=" and is_algebraic(a.symbols)]
    solved = _read(table, symbols_in(*equations).union(filter(lambda x: is_algebraic([x]), exact)))
    free = (every - functions.keys() - tied.keys()) | solved
    defining = [f for s in table.inner_first(solved) for f in facts(definition(s, table.ring))]
    given = [*(atom for atom in atoms if atom.symbols <= free), *defining]
    parts = pieces(table.ring, free, given, bench.budget, _MOST_PIECES // 2)
    order = sorted(tied, key=lambda x: len(_depends(table, tied[x], tied)))
    return Family(table, parts, tuple((x, tied[x]) for x in order), tuple(cell))


def _read(table: Table, symbols: Iterable[str]) -> set[str]:
    """The symbols on which values at the start depend. An `old` value stands by itself."""
    found = set(symbols)
    for symbol in reversed(table.inner_first(table.closed(found))):
        if symbol.name in found and symbol.kind != "old":
            found |= table.inside[symbol.name]
    return found


def _depends(table: Table, poly: Poly, tied: dict[str, Poly]) -> set[str]:
    own = _read(table, symbols_of(poly))
    return own.union(*(_depends(table, tied[x], tied) for x in own & tied.keys()))


def _tie(
    table: Table, inexact: list[Atom], atoms: list[Atom], tied: dict[str, Poly]
) -> tuple[str, Poly] | None:
    """A variable that some equation with a function gives explicitly."""
    equations = [atom for atom in atoms if atom.relation == "="]
    for atom in (atom for atom in inexact if atom.relation == "="):
        # A variable that another equation fixes cannot take this value too.
        names = sorted(atom.symbols, key=lambda x: (sum(e.symbols == {x} for e in equations), x))
        if tie := next(_explicit(table, atom, names, tied), None):
            return tie
    return None


def _explicit(
    table: Table, equation: Atom, names: list[str], tied: dict[str, Poly]
) -> Iterator[tuple[str, Poly]]:
    for x in names:
        slope = equation.poly.derivative(positions(table.ring)[x])
        if slope.is_constant() and (x not in table.derived or x in table.olds.values()):
            value = variable(table.ring, x) - equation.poly / slope
            if x not in _depends(table, value, tied):
                yield x, value


def fixed_values(table: Table, zeros: list[Poly]) -> tuple[tuple[str, Poly], ...]:
    """Variables that the equations give explicitly, each after those that its value reads."""
    atoms, tied = [Atom(zero, "=") for zero in zeros], dict[str, Poly]()
    while atoms:
        atom = min(atoms, key=lambda a: len(_read(table, a.symbols) - {*tied, *table.derived}))
        atoms.remove(atom)
        known = {x for name, value in tied.items() for x in (name, *_depends(table, value, {}))}
        tied |= islice(_explicit(table, atom, sorted(atom.symbols - known), {}), 1)
    return tuple(tied.items())


def approximate(table: Table, origin: Exact) -> dict[str, float]:
    """The values of all symbols that have one."""
    with precision(64):
        balls = Start(table, origin).balls(64)
    return {x: float(value) for x, value in balls.items() if value.is_finite()}


def length(origin: Exact) -> int:
    """About how many characters it takes to write down."""
    point = origin if isinstance(origin, Point) else origin.point
    numbers = [*point.minimal, *(c for _, value in point.coordinates for c in value)]
    return sum(len(number_text(number)) for number in numbers)
