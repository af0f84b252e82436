"""Where a candidate is positive and falls, and what follows there. A derivation shows it anew."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product

from flint import fmpq

from dlpost.kernel.long_run.calculus import closure, squared_norm
from dlpost.kernel.programs.liveness import at_risk
from dlpost.logic import claim as c
from dlpost.logic import term as t
from dlpost.logic.term import minus, over
from dlpost.logic.translation import KINKS
from dlpost.prove.goals.long_run.functions.forms import Pieces, expanded, sign, slope, split, square
from dlpost.prove.goals.long_run.functions.problem import Problem
from dlpost.prove.goals.long_run.tactics import contradiction

# Squared radii.
BALLS = (fmpq(1), fmpq(1, 16), fmpq(1, 400))
_MOST_FOR_CORNERS, _WORK_ON_A_ZERO = 3, 0.4


@dataclass(frozen=True)
class Lyapunov:
    """`loss` is the rate at which the function falls, if its derivative does not show that."""

    function: t.Term
    source: str
    loss: t.Term | None = None
    # Whether it and its derivative have definite quadratic parts.
    is_strict: bool = False


@dataclass(eq=False)
class Setting:
    """Within the `walls` and the `ball`, the function is the sum of its `pieces`, and falls at
    least at the sum of its `losses`. In a ball, None leaves either to the second-order test.

    The ball is a squared radius. The `cap` compares the function with a constant at the start.
    """

    problem: Problem
    candidate: Lyapunov
    pieces: Pieces | None = None
    losses: Pieces | None = None
    ball: t.Term | None = None
    walls: tuple[t.Term, ...] = ()
    cap: tuple[c.Operator, t.Term] | None = None
    # Whether it falls outside the ball too, which is then only in the way of a proof.
    falls_everywhere: bool = False
    # What shows its pieces and losses at one stroke, if it is to be proved once for all states.
    law: c.Implies | None = None

    @property
    def is_usable(self) -> bool:
        return self.pieces is not None and self.losses is not None

    @cached_property
    def function(self) -> t.Term:
        problem, stated = self.problem, self.candidate.function
        if self.pieces:
            return t.sum_of(self.pieces)
        return minus(stated, problem.at_target(stated)) if problem.is_closed(stated) else stated

    @cached_property
    def slope(self) -> t.Term | None:
        """In lowest terms, since divisors of constants would swell its own derivatives."""
        found = slope(self.function, self.problem.field)
        if found is None or not t.is_partial([found]):
            return found
        return (forms := self.problem.forms(found)).quotient(forms.ratio(found))

    @property
    def is_conserved(self) -> bool:
        return self.losses == () and self.slope is not None

    @cached_property
    def region(self) -> list[c.Formula]:
        ball = [c.Compare(self.problem.distance, "<=", self.ball)] if self.ball else []
        return [*(sign(wall, ">=") for wall in self.walls), *ball]

    def holds(self, formula: c.Formula, known: Sequence[c.Formula] = (), effort: int = 2) -> bool:
        return self.problem.holds(formula, [*self.region, *known], effort)

    def _split(self, term: t.Term, is_function: bool = False) -> Pieces | None:
        return split(self.problem.forms(term), term, self.holds, is_function)

    def assessed(self) -> Setting:
        """With the pieces and the losses that are found here."""
        # A ball of a fixed size may reach to where the function has no value.
        is_risky = self.ball and at_risk([self.function], self.problem.moving)
        own = replace(self, pieces=None if is_risky else self._split(self.function, True) or None)
        if own.pieces or own.ball:
            loss = self.candidate.loss or t.Negative(own.slope or t.ZERO)
            own.losses = own._split(loss)
        return own

    def definite_losses(self) -> Iterator[Pieces | None]:
        """Those to try where the fall must read only the coordinates, and vanish only with them."""
        problem, size = self.problem, self.problem.size
        if self.losses is None or self.losses and problem.is_closed(*self.losses):
            yield from [self.losses] * (self.vanishing == [])
            return
        loss = t.sum_of(self.losses)
        names = [x for x in problem.others if x in t.variables(loss)]
        sides = [(f.left, f.right) for f in problem.along if isinstance(f, c.Compare)]
        ends = [(a, b) for pair in sides for a, b in (pair, pair[::-1]) if problem.is_constant(b)]
        ranges = [[*(b for a, b in ends if a == t.Variable(x)), t.ZERO] for x in names]
        corners = product(*ranges) if 0 < len(names) <= _MOST_FOR_CORNERS else ()
        guesses = [over(size, t.Number("10"))] * bool(self.losses)
        guesses += (expanded(loss, dict(zip(names, row, strict=True))) for row in corners)
        small = size, square(size), over(size, t.Sum((t.ONE, size)))
        guesses += (over(form, t.Number("1e4")) for form in small)
        for guess in dict.fromkeys(guesses) if not self.is_conserved else ():
            if self.losses and not self.holds(c.Compare(guess, "<=", loss)):
                continue
            own = self._split(guess)
            if own and self.holds(sign(size, "<="), [sign(x, "<=") for x in own], 1):
                yield own

    @cached_property
    def vanishing(self) -> list[t.Term] | None:
        """Terms that are zero where the losses stay zero, and so put a run at the target."""
        problem, found, zeros = self.problem, list[t.Term](), list(self.losses or ())
        if self.losses is None:
            return found
        known = [closure(f, problem.moving) for f in (*problem.along, *self.region)]
        known += [c.Compare(self.function, *self.cap)] if self.cap else []
        calls = (x for x in t.subterms(self.function) if isinstance(x, t.Call))
        known += (sign(x.arguments[0], ">") for x in calls if x.function in ("log", "ln"))
        if not zeros or problem.rests_in(known):
            return None

        def is_zero(term: t.Term) -> bool:
            stated = [*problem.given, *(sign(x, "=") for x in zeros)]
            with problem.budget.allowing(_WORK_ON_A_ZERO):
                denial = [c.Not(sign(term, "="))]
                return contradiction(problem.obligations, denial, stated, known, 1) is not None
            return False

        wanted = problem.images[: problem.wanted]
        if problem.size in t.subterms(zeros[0]) and is_zero(squared_norm(wanted)):
            return found
        for _ in range(2 * len(problem.moving)):
            if all(map(is_zero, wanted)):
                return found
            listed = [*wanted, *(root for zero in zeros[::-1] for root in _roots(problem, zero))]
            listed += map(t.Variable, problem.coordinates)
            rates = ((x, slope(x, problem.field)) for x in dict.fromkeys(listed) if x not in found)
            news = ((x, rate) for x, rate in rates if rate and is_zero(x) and not is_zero(rate))
            if (new := next(news, None)) is None:
                break
            found.append(new[0])
            zeros += new
        return None


def _roots(problem: Problem, term: t.Term) -> Iterator[t.Term]:
    """What may be zero where the term is, and has no kink."""
    factors = problem.factors(term)
    calls = (x for x in t.subterms(*factors) if isinstance(x, t.Call))
    for root in (*(x for call in calls for x in call.arguments), *factors):
        kinks = (x for x in t.subterms(root) if isinstance(x, t.Call) and x.function in KINKS)
        if not problem.is_constant(root) and not any(kinks):
            yield root


def nearby(whole: Setting) -> Iterator[Setting]:
    """In balls around the target, given what was found of the whole space."""
    problem, (first, *smaller) = whole.problem, map(t.rational, BALLS)
    if not problem.is_closed(whole.function):
        return
    pieces = None if at_risk([whole.function], problem.moving) else whole.pieces
    is_smooth = whole.slope is not None and problem.is_closed(whole.slope)
    if whole.is_usable:
        yield replace(whole, pieces=pieces, ball=first, falls_everywhere=True)
    if whole.candidate.is_strict and is_smooth:
        yield from [replace(whole, losses=None, ball=first)] * (pieces is not None)
    elif whole.is_usable:
        yield replace(whole, pieces=None, ball=smaller[-1], falls_everywhere=True)
    else:
        for ball in (first, *smaller):
            if (own := Setting(problem, whole.candidate, ball=ball).assessed()).losses is not None:
                yield own
        yield from [replace(whole, pieces=pieces, losses=None, ball=first)] * is_smooth
