"""Loop invariants from sums of squares: one polynomial for each mode, and for each system in it.

Each polynomial B is nonnegative on arrival, loses no more than a fixed share of its value along a
stretch of program, and obeys B' >= -r*B along its system. With those rates fixed this is convex.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import islice, product

from flint import fmpq

from dlpost.algebra.linear import monomials
from dlpost.kernel.programs.sequent import Scope, Sequent, statements
from dlpost.logic import claim as c
from dlpost.logic import term as t
from dlpost.logic.formula import ODE, facts
from dlpost.logic.poly import Poly, total
from dlpost.logic.rewriting import has_old
from dlpost.numeric.evaluate.frame import Frame
from dlpost.prove.goals.programs.candidates import Candidates, live_before
from dlpost.prove.goals.programs.obligations import Facts, Obligations, names_of, relevant
from dlpost.prove.goals.programs.routes import routes
from dlpost.prove.goals.programs.terms import Algebra
from dlpost.prove.methods.barriers.barrier import Synthesis, TooLarge

_MOST_STRETCHES, _MOST_WORK = 40, 3
# The share of B that a stretch must keep, and the rate at which a system may lose it.
_RATES = (
    (1, 0),
    (fmpq(9, 10), 0),
    (1, 1),
    (fmpq(1, 2), fmpq(1, 4)),
    (fmpq(49, 50), 0),
    (1, fmpq(1, 8)),
)


@dataclass(eq=False)
class _Place:
    """The loop's head, or a system, in one mode. Its polynomial is in `names`."""

    mode: c.Formula
    names: list[str]
    system: c.System | None = None
    rest: list[c.Program] = field(default_factory=list)


@dataclass(frozen=True)
class _Stretch:
    """Where `given` holds, the state `before` at `source` leads to `after` at `target`."""

    given: tuple[c.Formula, ...]
    source: _Place | None
    before: Scope
    target: _Place
    after: Scope


class Templates:
    def __init__(
        self,
        obligations: Obligations,
        sequent: Sequent,
        candidates: Candidates,
        known: Sequence[c.Formula],
    ) -> None:
        """`known` is invariant already."""
        self._obligations, self._candidates = obligations, candidates
        self._known = [formula for formula in known if c.is_plain(formula)]
        numbered = {x: own for x, own in candidates.modes().items() if not t.variables(*own)}
        cases = ([c.Compare(t.Variable(x), "=", v) for v in own] for x, own in numbered.items())
        self._flags = numbered.keys()
        fixed = t.variables(*(candidates.scope.term(t.Variable(x)) for x in candidates.changing))
        self._lasting = tuple(f for f in sequent.facts if names_of(f).isdisjoint(fixed))
        self._taken = sequent.taken
        names = sorted(candidates.live - self._flags)
        self._heads = [_Place(c.all_of(mode), names) for mode in product(*cases)]
        self._places, self._stretches = list(self._heads), list[_Stretch]()
        self._arrive(None, Scope({}), sequent, candidates.scope, None, [])
        for place in self._places:
            self._leave(place)

    def _at(self, place: _Place) -> tuple[Sequent, Scope]:
        """Any state at the place."""
        bare = Sequent(self._lasting, (), self._taken)
        sequent, scope = bare.renewing(self._candidates.changing, self._candidates.scope)
        stated = [place.system.domain] if place.system else self._known
        return sequent.assuming(c.all_of([*stated, place.mode]), True, scope), scope

    def _leave(self, place: _Place) -> None:
        sequent, scope = self._at(place)
        steps = place.rest if place.system else statements(self._candidates.body)
        for end in islice(routes(steps, sequent, scope), _MOST_STRETCHES + 1):
            if len(self._stretches) <= _MOST_STRETCHES * len(self._heads):
                self._arrive(place, scope, end.sequent, end.scope, end.system, end.rest)

    def _arrive(
        self,
        source: _Place | None,
        before: Scope,
        sequent: Sequent,
        after: Scope,
        system: c.System | None,
        rest: list[c.Program],
    ) -> None:
        for head in self._heads:
            self._obligations.bench.budget.spend(1e-3)
            stated = [head.mode, system.domain if system else c.TRUE]
            given = sequent.assuming(c.all_of(stated), True, after).facts
            if self._flags and Facts(self._obligations, given, []).contradicted([], 0):
                continue
            same = (
                p for p in self._places if (p.mode, p.system, p.rest) == (head.mode, system, rest)
            )
            if (target := next(same, None)) is None and system is not None:
                live = live_before([system, *rest], set(head.names)) & self._candidates.changing
                self._places.append(
                    target := _Place(head.mode, sorted(live - self._flags), system, rest)
                )
            if target is not None:
                self._stretches.append(_Stretch(given, source, before, target, after))

    def invariants(self, target: c.Formula) -> Iterator[list[c.Formula]]:
        """Candidates that imply the target. What they need of each system is left as a hint."""
        too_many = len(self._stretches) > _MOST_STRETCHES * len(self._heads)
        systems = [place.system for place in self._places if place.system]
        if too_many or any(map(has_old, systems)):
            return
        if not all(place.names for place in self._places):
            return
        for degree in (2, 1, 4):
            for kept, lost in _RATES:
                if not systems and lost:
                    continue
                try:
                    found = self._solve(target, degree, fmpq(kept), fmpq(lost))
                except TooLarge:
                    return
                if found:
                    for place, formula in found.items():
                        if place.system:
                            self._obligations.hints.setdefault(place.system, []).append(formula)
                    yield [
                        c.Implies(head.mode, found[head]) if self._flags else found[head]
                        for head in self._heads
                    ]

    def _solve(
        self, target: c.Formula, degree: int, kept: fmpq, lost: fmpq
    ) -> dict[_Place, c.Formula] | None:
        states = {place: self._at(place) for place in self._places}
        scopes = [*(s for _, s in states.values()), *(s.after for s in self._stretches), Scope({})]
        terms = [*c.terms_in(*(f for s in self._stretches for f in s.given))]
        terms += [scope.term(t.Variable(x)) for scope in scopes for x in self._candidates.changing]
        for place, (sequent, scope) in states.items():
            terms += c.terms_in(*sequent.facts, scope.formula(target))
            terms += map(scope.term, c.terms_in(place.system) if place.system else ())
        algebra = Algebra(terms)
        bench, one = self._obligations.bench.over(algebra.table), algebra.ring.constant(1)
        synthesis, firsts, count = (
            Synthesis(bench, Frame({})),
            dict[_Place, int](),
            0,
        )

        def basis(place: _Place, scope: Scope) -> dict[int, Poly]:
            values = [algebra.poly(scope.term(t.Variable(name))) for name in place.names]
            return dict(enumerate(monomials(values, one, degree), firsts[place]))

        def require(
            given: Sequence[c.Formula], polys: dict[int, Poly], strict: bool = False
        ) -> None:
            names = set[str]().union(*map(algebra.names, polys.values()))
            stated = facts(algebra.formula(c.all_of(relevant(given, names))))
            synthesis.require(
                [*stated, *algebra.definitions(stated, polys.values())], polys, strict
            )

        for place in self._places:
            firsts[place] = count
            count += len(basis(place, Scope({})))
        for stretch in self._stretches:
            polys = basis(stretch.target, stretch.after)
            if stretch.source is not None:
                # Arriving at a system, or leaving it, may lose nothing: the round does it once.
                share = kept if not stretch.target.system else 1
                for index, poly in basis(stretch.source, stretch.before).items():
                    polys[index] = polys.get(index, one * 0) - poly * share
            require(stretch.given, polys)
        for place, (sequent, scope) in states.items():
            own, given = basis(place, scope), list(sequent.facts)
            if (system := place.system) is None:
                unsafe = [*given, c.Not(scope.formula(target))]
                require(unsafe, {index: -poly for index, poly in own.items()}, strict=True)
                continue
            version = {x: min(t.variables(scope.term(t.Variable(x)))) for x in system.changing}
            ode = ODE(tuple((version[x], algebra.poly(scope.term(f))) for x, f in system.equations))
            for name, low, high in system.inputs:
                limits = (
                    c.Compare(low, "<=", t.Variable(name)),
                    c.Compare(t.Variable(name), "<=", high),
                )
                given += map(scope.formula, limits)
            require(given, {i: ode.derivative(poly) + poly * lost for i, poly in own.items()})
        program = synthesis.program(count, _MOST_WORK)
        if not program.solve(_MOST_WORK):
            return None
        found = {}
        for place in self._places:
            plain = basis(place, Scope({}))
            poly = total(algebra.ring, (m * program.values[index] for index, m in plain.items()))
            found[place] = algebra.signed(poly, ">=")
        return found
