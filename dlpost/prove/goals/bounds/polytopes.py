"""Loops whose rounds are affine: the states from which no number of rounds breaks the limits.

Pulling the limits back round by round soon adds nothing new if the loop is stable. What is left is
the maximal admissible set of Gilbert and Tan, an invariant whenever the limits hold at all.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice

from flint import fmpq

from dlpost.algebra.substitution import Substitution
from dlpost.kernel.programs.sequent import Scope, Sequent, statements
from dlpost.logic import claim as c
from dlpost.logic import term as t
from dlpost.logic.formula import Atom, Fact, facts
from dlpost.logic.poly import Poly, degree_of, positions, substitute, symbols_of
from dlpost.logic.query import Bound
from dlpost.logic.rewriting import has_old
from dlpost.prove.goals.bounds.side import Limits
from dlpost.prove.goals.programs.candidates import live_before
from dlpost.prove.goals.programs.routes import routes
from dlpost.prove.goals.programs.terms import Algebra, constant_of
from dlpost.prove.workbench import Workbench
from dlpost.real.prover import ALGEBRAIC, LIGHT

_MOST_ROUTES, _MOST_FACES = 8, 120


@dataclass(frozen=True)
class _Round:
    """Each variable's next value, and what is known of the free choices in it."""

    after: dict[str, Poly]
    choices: list[Fact]


class Polytopes:
    def __init__(
        self, algebra: Algebra, rounds: list[_Round], term: Poly, bench: Workbench
    ) -> None:
        self._algebra, self._rounds, self._term = algebra, rounds, term
        self._real = bench.over(algebra.table).real
        # Where the loop is entered, if nothing runs before it.
        self.start: list[Fact] | None = None

    @staticmethod
    def of(task: Bound, bench: Workbench) -> Polytopes | None:
        """If the program ends in such a loop, and the term is linear."""
        loop = next(reversed(statements(task.program)), None)
        if not isinstance(loop, c.Loop) or has_old(c.Box(loop, c.Compare(task.term, "=", t.ZERO))):
            return None
        steps, changing = statements(loop.body), c.bound_names(loop)
        read = t.variables(task.term)
        names = sorted((live_before(steps, read) | read) & changing)
        fixed = [f for f in c.conjuncts(task.pre) if not has_old(f)]
        fixed = [f for f in fixed if c.names_in(f).isdisjoint(c.bound_names(task.program))]
        head = Sequent(tuple(fixed), (), frozenset(c.names_in(task.pre, task.program) | read))
        ends = list(islice(routes(steps, head, Scope({})), _MOST_ROUTES + 1))
        if len(names) < 2 or len(ends) > _MOST_ROUTES or any(end.system for end in ends):
            return None
        values = [{x: end.scope.term(t.Variable(x)) for x in names} for end in ends]
        terms = [task.term, *map(t.Variable, names), *(v for own in values for v in own.values())]
        is_alone = statements(task.program) == [loop]
        start = [task.pre] if is_alone and not has_old(task.pre) else []
        algebra = Algebra(
            [
                *terms,
                *c.terms_in(*start),
                *c.terms_in(*(f for end in ends for f in end.sequent.facts)),
            ]
        )
        pairs = zip(ends, values, strict=True)
        rounds = [_round(algebra, end.sequent.facts, own) for end, own in pairs]
        term = algebra.poly(task.term)
        polys = [term, *(poly for own in rounds for poly in own.after.values())]
        is_affine = all(
            degree_of(poly) <= 1 and algebra.table.derived.keys().isdisjoint(symbols_of(poly))
            for poly in polys
        )
        is_of_state = set(symbols_of(term)) <= set(names)
        if not is_affine or not is_of_state:
            return None
        found = Polytopes(algebra, rounds, term, bench)
        found.start = facts(algebra.formula(start[0])) if start else None
        return found

    def faces(self, limits: Limits) -> list[c.Formula] | None:
        pending = deque(value - self._term * sign for sign, value in limits.items())
        found: list[Atom] = []
        while pending:
            if self._real.implies(found, face := Atom(pending.popleft(), ">="), ALGEBRAIC):
                continue
            if self.start is not None and not self._real.implies(self.start, face, LIGHT):
                return None
            found.append(face)
            earlier = [self._before(face.poly, own) for own in self._rounds]
            if len(found) > _MOST_FACES or None in earlier or self._real.refute(found, ALGEBRAIC):
                return None
            pending += [poly for poly in earlier if poly is not None]
        for face in found[len(limits) :]:
            others = [other for other in found if other != face]
            found = others if self._real.implies(others, face, ALGEBRAIC) else found
        return [self._algebra.signed(face.poly, ">=") for face in found]

    def _before(self, poly: Poly, own: _Round) -> Poly | None:
        """Nonnegative before the round only if `poly` is after it, whatever is chosen."""
        pulled = substitute(poly, own.after)
        rest = substitute(pulled, dict.fromkeys(own.after, poly * 0))
        worst: fmpq | None = -constant_of(rest)
        if not rest.is_constant():
            worst = self._real.upper_bound(own.choices, -rest)
        return None if worst is None else pulled - rest - worst


def _round(algebra: Algebra, stated: Sequence[c.Formula], values: dict[str, t.Term]) -> _Round:
    """Equations give what was assigned, and then what a test fixes, such as a duration."""
    index = positions(algebra.ring)
    given = [f for f in facts(algebra.formula(c.all_of(stated))) if isinstance(f, Atom)]
    after = {x: algebra.poly(value) for x, value in values.items()}
    lefts = (f.left for f in stated if isinstance(f, c.Compare) and f.operator == "=")
    for unknowns in (t.variables(*lefts), index.keys()):
        only = {index[x] for x in unknowns if x not in values}
        solved = Substitution((f.poly for f in given if f.relation == "="), only)
        given = [Atom(solved.apply(f.poly), f.relation) for f in given]
        after = {x: solved.apply(poly) for x, poly in after.items()}
    return _Round(after, [f for f in given if f.symbols and f.symbols.isdisjoint(values)])
