"""Contradictions inside a bounded set, by polynomials that enclose each function piece by piece.

For `V <= c & V' > 0` with `sin(x)` in V', the range of x is cut into pieces, and on each the sine
gives way to a cubic above it and one below. Those next to a point of rest touch the sine there, so
the claim may hold with equality. What is left has no function, and goes to sums of squares.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import lru_cache

from flint import fmpq

from dlpost.algebra.substitution import Substitution, coefficients_in
from dlpost.kernel.arithmetic.estimates import increment_holds
from dlpost.kernel.arithmetic.evidence import (
    Either,
    Estimate,
    Identity,
    Increment,
    Lemma,
    RealProof,
    Split,
    Squares,
)
from dlpost.logic.formula import Atom, Fact, Or, symbols_in
from dlpost.logic.formula import atoms as atoms_in
from dlpost.logic.functions import ANALYTIC, FUNCTIONS
from dlpost.logic.poly import Poly, degree_of, substitute, symbols_of, variable
from dlpost.logic.symbols import Symbol
from dlpost.numeric.evaluate.frame import Frame
from dlpost.numeric.numbers import roundest
from dlpost.numeric.optimise.models import Models
from dlpost.numeric.propose.approximation import increment_bounds, value_of
from dlpost.prove.functions.pool import Instance, Pool
from dlpost.real.prover import ALGEBRAIC, LIGHT, Depth, RealProver
from dlpost.real.solutions.examples import rational

_DEGREE, _MOST_FUNCTIONS, _MOST_PIECES, _SETBACKS = 3, 4, 24, 6
# The gap between the two bounds that is tried first, the room that an anchor's place has, and the
# error in the middle of a set.
_GAP, _ROOM, _NEAR = 0.008, 2e-4, 1e-5


@dataclass(frozen=True)
class _Anchored:
    """A function, and the place `low <= v <= high` from which its argument is at `offset`."""

    symbol: Symbol
    base: str | None
    offset: Poly
    low: fmpq
    high: fmpq


def by_envelopes(
    whole: RealProver,
    plain: RealProver,
    pool: Pool,
    models: Models,
    given: list[Fact],
    depth: Depth,
) -> RealProof | None:
    """The last fact is linear in each function, and a polynomial bounds their arguments."""
    table, last = pool.table, given[-1]
    goals = [a for a in atoms_in(last) if a.relation in (">", ">=") and degree_of(a.poly) >= 2]
    if not goals:
        return None
    functions = [s for s in table.inner_first(symbols_in(*given)) if s.kind in ANALYTIC]
    atoms = [fact for fact in given[:-1] if isinstance(fact, Atom)]
    pinned = Substitution(atom.poly for atom in atoms if atom.relation == "=")
    fixed = [
        symbol
        for symbol in functions
        if table.inside[symbol.name] <= {pool.pi}
        or pinned.apply(variable(table.ring, symbol.name)).is_constant()
    ]
    loose = {symbol.name for symbol in functions if symbol not in fixed}
    moving = [symbol for symbol in functions if symbol.name in loose & symbols_in(last)]
    constants = {pool.pi or "", *table.closed(symbol.name for symbol in fixed)}
    arguments = {name for symbol in moving for name in table.inside[symbol.name]}
    sets = [
        atom
        for atom in atoms
        if atom.relation in (">", ">=")
        and degree_of(atom.poly) >= 2 <= len(own := atom.symbols - constants)
        and own.isdisjoint(table.derived)
        and own >= arguments - constants
    ]
    if not sets or not 0 < len(moving) <= _MOST_FUNCTIONS or not arguments.isdisjoint(loose):
        return None
    if any(degree_of(symbol.arguments[0]) != 1 for symbol in moving):
        return None
    parts = (coefficients_in(g.poly, variable(table.ring, s.name)) for s in moving for g in goals)
    if any(len(own) > 2 for own in parts):
        return None
    known = [fact for fact in given if symbols_in(fact) <= constants]
    # What is said of numbers alone, such as `sin(pi()) = 0`, need not hold in floating point.
    open_facts = [f for f in known if not table.closed(symbols_in(f)) <= table.derived.keys()]
    peaks = ((atom, models.peak(atom, constants, open_facts)) for atom in reversed(sets))
    bounding, centre = next((pair for pair in peaks if pair[1]), (sets[0], None))
    if centre is None or models.has_true_one(given, models.find(given, None)[0]):
        return None
    search = _Envelopes(plain, pool, depth, centre)
    anchored = [search.anchored(symbol, fixed, whole, known) for symbol in moving]
    search.settle(anchored, bounding, constants)
    rest = [fact for fact in given[:-1] if loose.isdisjoint(symbols_in(fact))]
    # Of the constants, all but the anchors' values would only enlarge the programs.
    read = symbols_in(last).union(own.base or "" for own in anchored)
    rest = [
        f
        for f in rest
        if f not in known or symbols_in(f) <= read - {pool.pi} and not _is_range(f, fixed)
    ]
    # Saturations have made cases of it.
    cases = [f for f in given if f is last or isinstance(f, Or) and loose & symbols_in(f)]
    return search.by_cases(anchored, rest, cases)


def _is_range(fact: Fact, fixed: list[Symbol]) -> bool:
    is_equation = isinstance(fact, Atom) and fact.relation == "="
    return not is_equation and any(symbol.name in symbols_in(fact) for symbol in fixed)


class _Envelopes:
    def __init__(
        self, plain: RealProver, pool: Pool, depth: Depth, centre: dict[str, float]
    ) -> None:
        self._plain, self._pool, self._ring, self._centre = plain, pool, plain.ring, centre
        self._depth, self._setbacks = replace(depth, raises=0, solver_seconds=0), _SETBACKS
        # The contradiction of each way in which an anchor could be out of its place.
        self._placed: dict[Atom, RealProof | None] = {}

    def _number(self, poly: Poly) -> float:
        values = {name: self._ring.constant(rational(x)) for name, x in self._centre.items()}
        return float(substitute(poly, values).leading_coefficient())

    def anchored(
        self, symbol: Symbol, fixed: list[Symbol], whole: RealProver, known: list[Fact]
    ) -> _Anchored:
        """At the value that the function has in the middle of the set, if that has a symbol."""
        argument = symbol.arguments[0]
        for base, place in (
            (own.name, own.arguments[0]) for own in fixed if own.kind == symbol.kind
        ):
            if abs(self._number(argument - place)) < _NEAR:
                low, high = (roundest(self._number(place) + d, _ROOM / 8) for d in (-_ROOM, _ROOM))
                ends = Atom(place - low, ">="), Atom(high - place, ">=")
                self._placed |= {e.negated(): whole.implies(known, e, self._depth) for e in ends}
                return _Anchored(symbol, base, argument - place, low, high)
        point = fmpq((FUNCTIONS[symbol.kind].exact or (0,))[0])
        return _Anchored(symbol, None, argument - point, point, point)

    def settle(self, functions: list[_Anchored], bounding: Atom, constants: set[str]) -> None:
        """Chooses coordinates in which the set is around zero, and the offsets have no constant."""
        ring, shifts = self._ring, dict[str, Poly]()
        for offset in sorted(
            (f.offset for f in functions), key=lambda p: len({*symbols_of(p)} - constants)
        ):
            own = [name for name in symbols_of(offset) if name not in constants]
            if abs(self._number(offset)) < _NEAR and (new := [x for x in own if x not in shifts]):
                shifts |= {x: ring.constant(roundest(self._centre[x], 1e-7)) for x in new[1:]}
                rest = substitute(offset, shifts | {new[0]: ring.constant(0)})
                shifts[new[0]] = -rest / coefficients_in(offset, variable(ring, new[0]))[1]
        names = sorted(bounding.symbols - constants)
        centre = {x: shifts.get(x, roundest(self._centre[x], 1e-7)) for x in names}
        self._frame, self._bounding = Frame.balancing([bounding.poly], names, centre), bounding

    def by_cases(
        self, functions: list[_Anchored], known: list[Fact], cases: list[Fact]
    ) -> RealProof | None:
        """Splits on the conditions with no function, until the cases come to one goal."""
        if isinstance(goal := cases[-1], Atom):
            return self.refute(functions, known, goal)
        parts = [atom for fact in reversed(cases) for atom in atoms_in(fact)]
        linear = [atom for atom in known if isinstance(atom, Atom) and degree_of(atom.poly) <= 1]
        if proof := self._plain.refute(linear, ALGEBRAIC):
            return proof
        names = {own.symbol.name for own in functions}
        for atom in (atom for atom in parts if atom.symbols and names.isdisjoint(atom.symbols)):
            sides = atom, atom.negated()
            if all(side not in known for side in sides):
                first = self.by_cases(functions, [*known, sides[0]], cases)
                second = first and self.by_cases(functions, [*known, sides[1]], cases)
                return first and second and Either(atom, first, second)
        for goal in (side for a in parts if names & a.symbols for side in (a, a.negated())):
            if follows := self._plain.implies([*linear, *cases], goal, ALGEBRAIC):
                proof = self.refute(functions, known, goal)
                return proof and Either(goal, proof, follows)
        return None

    def refute(self, functions: list[_Anchored], known: list[Fact], goal: Atom) -> RealProof | None:
        if not functions:
            return self._plain.implies(known, goal.negated(), self._depth, self._frame)
        ahead = Atom(functions[0].offset, ">=")
        after = self._beyond(functions, known, goal, ahead, 1, fmpq(0), _MOST_PIECES)
        before = after and self._beyond(
            functions, known, goal, ahead.negated(), -1, fmpq(0), _MOST_PIECES
        )
        return after and before and Either(ahead, after, before)

    def _beyond(
        self,
        functions: list[_Anchored],
        known: list[Fact],
        goal: Atom,
        past: Atom,
        side: int,
        start: fmpq,
        left: int,
    ) -> RealProof | None:
        """Where `past` says that the first offset is beyond `side*start`."""
        first, near = (
            functions[0],
            [a for a in known if isinstance(a, Atom) and degree_of(a.poly) == 1],
        )
        outside = [*(a for a in near if a.symbols <= self._bounding.symbols), self._bounding]
        is_past = start > 0 and not self._plain.example([*outside, past], LIGHT)
        if is_past and (
            proof := self._plain.implies(outside, past.negated(), self._depth, self._frame)
        ):
            return proof
        width = _width(first.symbol.kind, float(first.low), side, start)
        # After a second failure, the claim seems to have little to spare anywhere.
        width = width and width / (1 + (self._setbacks <= _SETBACKS - 2))
        while left and width and self._setbacks >= 0:
            within = Atom(start + width - side * first.offset, ">=")
            ends = sorted((side * start, side * (start + width)))
            if proof := self._piece(functions, [*known, past, within], goal, *ends):
                rest = self._beyond(
                    functions, known, goal, within.negated(), side, start + width, left - 1
                )
                return rest and Either(within, proof, rest)
            width, self._setbacks = width / 2, self._setbacks - 1
        return None

    def _piece(
        self, functions: list[_Anchored], known: list[Fact], goal: Atom, low: fmpq, high: fmpq
    ) -> RealProof | None:
        """The function gives way to its upper or its lower bound, by the sign of its factor."""
        first, *others = functions
        own, one = variable(self._ring, first.symbol.name), self._ring.constant(1)
        factor = [*coefficients_in(goal.poly, own), one * 0][1]
        sign, cases = Atom(factor, ">="), list[RealProof]()
        for is_upper, case in ((True, sign), (False, sign.negated())):
            if (lemma := self._lemma(first, is_upper, low, high)) is None:
                return None
            *guards, bound = lemma.cases
            denials = [
                self._placed.get(g) or self._plain.refute([*known[-2:], g], ALGEBRAIC)
                for g in guards
            ]
            weaker = Atom(goal.poly + case.poly * bound.poly, goal.relation)
            if not all(denials) or (proof := self.refute(others, known, weaker)) is None:
                return None
            strict, weak = sorted((goal, weaker.negated()), key=lambda atom: atom.relation != ">")
            cone = tuple(Squares((one,), ((fmpq(1),),), f) for f in ((weak,), (case, bound)))
            proof = Either(weaker, proof, Identity((strict,), cone, ()))
            split = Split(Or(tuple(lemma.cases)), (*filter(None, denials), proof))
            cases.append(Lemma((lemma.fact,), lemma.source, split))
        return Either(sign, *cases)

    def _lemma(self, function: _Anchored, is_upper: bool, low: fmpq, high: fmpq) -> Instance | None:
        symbol, place = function.symbol, (function.low, function.high)
        found = _increment(symbol.kind, is_upper, low, high, place)
        if found is None:
            return None
        estimate = replace(found.estimate, symbol=symbol.name)
        return self._pool.of(replace(found, estimate=estimate, base=function.base))[0]


@lru_cache(maxsize=1024)
def _width(kind: str, origin: float, side: int, start: fmpq) -> fmpq | None:
    """That of the longest piece on which the bounds are close."""
    for width in (fmpq(2) ** (n // 2) * (3 if n % 2 else 2) for n in range(7, -12, -1)):
        ends = sorted(float(side * end) for end in (start, start + width))
        if bounds := increment_bounds(kind, origin, ends[0], ends[1], _DEGREE):
            gap = max(abs(float(a - b)) for a, b in zip(*bounds, strict=True))
            if gap < _GAP * (1 + abs(value_of(kind, origin + float(side * start))) ** 2) ** 0.5:
                return width
    return None


@lru_cache(maxsize=1024)
def _increment(
    kind: str, is_upper: bool, low: fmpq, high: fmpq, place: tuple[fmpq, fmpq]
) -> Increment | None:
    bounds = increment_bounds(
        kind, float(sum(place)) / 2, float(low), float(high), _DEGREE, float(place[1] - place[0])
    )
    for pieces in (8, 32, 256) if bounds else ():
        estimate = Estimate("", is_upper, (bounds or [])[is_upper], low, high, pieces)
        if increment_holds(kind, found := Increment(estimate, None, *place)):
            return found
    return None
