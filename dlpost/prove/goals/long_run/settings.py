"""Where a candidate is positive and falls, and what follows there. A derivation shows it anew."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product

from flint import fmpq

from dlpost.kernel.long_run.calculus import closure, squared_norm
from dlpost.kernel.programs.liveness import at_risk, growth, may_blow_up
from dlpost.logic import claim as c
from dlpost.logic import term as t
from dlpost.logic.poly import factors_of
from dlpost.logic.translation import KINKS
from dlpost.numeric.numbers import roundest, to_float
from dlpost.prove.goals.long_run.candidates import Lyapunov
from dlpost.prove.goals.long_run.forms import (
    TWO,
    Forms,
    Pieces,
    at_zero,
    expanded,
    minus,
    over,
    slope,
    split,
)
from dlpost.prove.goals.long_run.problem import Problem, values_at
from dlpost.prove.goals.long_run.tactics import contradiction
from dlpost.prove.goals.programs.obligations import Facts

# In a bound, this stands for the function's value at the start.
LEVEL = t.Variable("gap0")
_BALLS = (fmpq(1), fmpq(1, 16), fmpq(1, 400))
_MOST_CORNERS, _WORK_ON_A_ZERO = 8, 0.4


@dataclass(frozen=True)
class Bound:
    """Where these `pieces` are at most the level, each step follows from those before it.

    The last step is `size <= limit`, for a sum of squares, or a floor under a logarithm's argument.
    """

    pieces: Pieces
    steps: tuple[c.Compare, ...]


@dataclass(eq=False)
class Setting:
    """Within the `walls` and the `ball`, the function is the sum of its `pieces`, and falls at
    least at the sum of its `losses`. Either is None if it is left to the second-order test.

    The ball is a squared radius. The `cap` compares the function with a constant at the start.
    """

    problem: Problem
    candidate: Lyapunov
    pieces: Pieces | None
    losses: Pieces | None
    ball: t.Term | None = None
    walls: tuple[t.Term, ...] = ()
    cap: tuple[c.Operator, t.Term] | None = None

    @cached_property
    def function(self) -> t.Term:
        return t.sum_of(self.pieces) if self.pieces else _centred(self.problem, self.candidate)

    @cached_property
    def slope(self) -> t.Term | None:
        return slope(self.function, self.problem.field)

    @cached_property
    def region(self) -> list[c.Formula]:
        inside = [c.Compare(wall, ">=", t.ZERO) for wall in self.walls]
        inside += [c.Compare(self.problem.distance, "<=", self.ball)] if self.ball else []
        return list(inside)

    def holds(self, formula: c.Formula, known: Sequence[c.Formula] = (), effort: int = 2) -> bool:
        return self.problem.holds(formula, [*self.region, *known], effort)

    def _split(self, term: t.Term, is_function: bool = False) -> Pieces | None:
        return split(term, self.problem.moving, self.problem.given, self.holds, is_function)

    def assessed(self) -> Setting:
        """With the pieces and the losses that are found here."""
        own = replace(
            self, pieces=self._split(_centred(self.problem, self.candidate), True) or None
        )
        if own.pieces is None and not self.ball:
            return own
        if (loss := self.candidate.loss) is None and own.slope is None:
            return replace(own, losses=())
        found = replace(own, losses=own._split(loss or t.Negative(own.slope or t.ZERO)))
        found.slope = own.slope
        return found

    @cached_property
    def definite_losses(self) -> list[Pieces | None]:
        """Those to try where a fall is needed that reads only the coordinates."""
        problem = self.problem
        if self.losses and problem.is_closed(*self.losses) and self.vanishing != []:
            return []
        if self.losses is None or self.losses and problem.is_closed(*self.losses):
            return [self.losses]
        loss, size = t.sum_of(self.losses), problem.size
        names = sorted(t.variables(loss).intersection(problem.others))
        sides = [(f.left, f.right) for f in problem.along if isinstance(f, c.Compare)]
        ends = [
            [
                *(
                    b
                    for pair in sides
                    for a, b in (pair, pair[::-1])
                    if a == t.Variable(x) and problem.is_constant(b)
                ),
                t.ZERO,
            ]
            for x in names
        ]
        corners = (
            [dict(zip(names, row, strict=True)) for row in product(*ends[:_MOST_CORNERS])]
            if len(names) < 4
            else []
        )
        guesses = [expanded(loss, corner) for corner in corners if self.losses]
        forms = size, size, t.Power(size, TWO), over(size, t.Sum((t.ONE, size)))
        guesses += (
            over(x, t.Number(n)) for x, n in zip(forms, ("10", "1e5", "1e3", "1e3"), strict=True)
        )
        found = []
        for guess in dict.fromkeys(guesses):
            if (own := self._split(guess)) and self.holds(
                c.Compare(size, "<=", t.ZERO), [c.Compare(x, "<=", t.ZERO) for x in own], 1
            ):
                if not self.losses:
                    found.append(own)
                elif self.holds(c.Compare(guess, "<=", loss)):
                    return [own]
        return list(found)

    # Bounds

    def bounded(self, is_lasting: bool, *read: t.Term) -> dict[str, t.Term]:
        """The variables that must stay bounded beside those that are read, with their centres."""
        rates = self.problem.rates
        names = t.variables(*read, *at_risk(rates.values(), rates)) & rates.keys()
        while True:
            loose = rates.keys() - names
            more = {
                y for x in names for y in t.variables(rates[x]) & loose if growth(rates[x], {y})
            }
            if not (more := more or set(may_blow_up(rates, names) if is_lasting else ())):
                return {x: self.problem.centres.get(x, t.ZERO) for x in rates if x in names}
            names |= more

    def bounds(self, subjects: Sequence[t.Term]) -> list[Bound] | None:
        """On the squares of these terms of the coordinates, for all of them."""
        left, found = [expanded(t.Power(x, TWO)) for x in subjects], []
        forms = Forms([*left, *(self.pieces or ())], self.problem.moving, self.problem.given)
        plain = [(None, self.problem.size)] if self.ball else [(x, x) for x in self.pieces or ()]
        for piece, form in plain:
            weights = forms.scalars.coefficients(forms.ratio(form))
            own = [forms.term(forms.scalars.monomial(m).top) for m in weights]
            weight, *others = weights.values()
            is_norm = all(len(m) == 1 and m[0][1] == 2 for m in weights)
            if not is_norm or set(own).isdisjoint(left) or any(x != weight for x in others):
                continue
            if self.holds(c.Compare(forms.quotient(weight), ">", t.ZERO)):
                limit = self.ball or forms.scaled(forms.scalars.one / weight, LEVEL)
                step = c.Compare(t.sum_of(x for x in own if x in left), "<=", limit)
                found.append(Bound((piece,) if piece else (), (step,)))
                left = [x for x in left if x not in own]
        for square in left:
            if square not in self._bounds:
                self._bounds[square] = next(filter(self._follows, self._guesses(square)), None)
            if (bound := self._bounds[square]) is None:
                return None
            found.append(bound)
        return found

    @cached_property
    def _bounds(self) -> dict[t.Term, Bound | None]:
        return {}

    def _follows(self, bound: Bound) -> bool:
        known = [c.Compare(x, "<=", LEVEL) for x in (t.ZERO, *bound.pieces)]
        return all(
            self.holds(step, [*known, *bound.steps[:i]]) for i, step in enumerate(bound.steps)
        )

    def _guesses(self, square: t.Term) -> Iterator[Bound]:
        problem, names = self.problem, t.variables(square).intersection(self.problem.moving)
        around = [f for f in (*problem.along, *self.region) if c.names_in(f) & names]
        sides = [x for x in c.terms_in(*around) if problem.is_constant(x) and x != t.ZERO]
        if sides or self.ball or self.walls:
            for factor in ("4", "400"):
                limit = t.Product((t.Number(factor), t.Sum((t.ONE, squared_norm(sides)))))
                yield Bound((), (c.Compare(square, "<=", limit),))
        alone = [
            x for x in self.pieces or () if t.variables(x).intersection(problem.moving) == names
        ]
        for piece in alone:
            if own := self._logarithm(piece):
                share, weight, rest, scale = own
                top = t.Product((TWO, over(minus(LEVEL, rest), weight)))
                steps = (
                    c.Compare(t.Call("log", (share,)), "<=", over(share, TWO)),
                    c.Compare(share, "<=", top),
                    c.Compare(
                        t.Power(minus(share, t.ONE), TWO),
                        "<=",
                        size := t.Sum((t.ONE, t.Power(top, TWO))),
                    ),
                    c.Compare(square, "<=", t.Product((t.Power(scale, TWO), size))),
                )
                yield Bound((piece,), steps)
        for pieces in [
            *((x,) for x in alone),
            *([self.pieces] if self.pieces and len(alone) < len(self.pieces) else []),
        ]:
            forms = Forms(pieces, problem.moving, problem.given)
            weights = [
                x
                for piece in pieces
                for x in forms.scalars.coefficients(forms.ratio(piece)).values()
            ]
            symbolic = (x for x in map(forms.quotient, weights) if t.variables(x))
            for unit in [*list(dict.fromkeys(symbolic))[:2], t.ONE]:
                for factor in ("16", "1e4"):
                    limit = t.Product(
                        (t.Number(factor), t.Sum((t.ONE, t.Power(over(LEVEL, unit), TWO))))
                    )
                    yield Bound(pieces, (c.Compare(square, "<=", limit),))

    def _logarithm(self, piece: t.Term) -> tuple[t.Term, t.Term, t.Term, t.Term] | None:
        """Of a piece `a*u - c*log(u) + e`, with u linear in one name: u, c, e, and 1/u'."""
        calls = {
            x
            for x in t.subterms(piece)
            if isinstance(x, t.Call) and not self.problem.is_constant(x)
        }
        if len(calls) != 1 or (call := calls.pop()).function not in ("log", "ln"):
            return None
        forms = Forms([piece], self.problem.moving, self.problem.given)
        scalars, [share] = forms.scalars, call.arguments
        own, inner, outer = (scalars.coefficients(forms.ratio(x)) for x in (piece, share, call))
        linear, logs = [m for m in inner if m], list(outer)
        if len(linear) != 1 or own.keys() - {()} != {*linear, *logs}:
            return None
        steep = inner[linear[0]]
        rest = own.get((), scalars.zero) - own[linear[0]] / steep * inner.get((), scalars.zero)
        return (
            share,
            forms.quotient(-own[logs[0]]),
            forms.quotient(rest),
            forms.quotient(scalars.one / steep),
        )

    @cached_property
    def floors(self) -> list[Bound]:
        """They keep the arguments of logarithms from zero, also in the limit."""
        found = []
        for piece in self.pieces or ():
            if not self.ball and (own := self._logarithm(piece)):
                share, weight, rest, _ = own
                low = over(minus(rest, LEVEL), weight)
                steps = (
                    c.Compare(t.Call("log", (share,)), ">=", low),
                    c.Compare(share, ">=", t.Call("exp", (low,))),
                )
                found.append(Bound((piece,), steps))
        return found

    # Limit points

    @cached_property
    def vanishing(self) -> list[t.Term] | None:
        """Terms that are zero where the losses stay zero, and so put a run at the target."""
        problem, found = self.problem, list[t.Term]()
        if self.losses is None:
            return found
        known = [closure(f, problem.moving) for f in (*problem.along, *self.region)]
        known += (c.Compare(bound.steps[-1].left, ">", t.ZERO) for bound in self.floors)
        known += [c.Compare(self.function, *self.cap)] if self.cap else []
        if problem.rests_in(known):
            return None
        zeros = list(self.losses)

        def is_zero(term: t.Term) -> bool:
            stated = [*problem.given, *(c.Compare(x, "=", t.ZERO) for x in zeros)]
            denial = [c.Not(c.Compare(term, "=", t.ZERO))]
            with problem.obligations.bench.budget.allowing(_WORK_ON_A_ZERO):
                return contradiction(problem.obligations, denial, stated, known, 1) is not None
            return False

        wanted = [problem.in_gaps(gap) for gap in problem.gaps[: problem.wanted]]
        if self.losses and is_zero(squared_norm(wanted)):
            return found
        for _ in range(2 * len(problem.moving) if self.losses else 0):
            if all(map(is_zero, wanted)):
                return found
            listed = [
                *map(t.Variable, problem.coordinates),
                *(x for z in zeros[::-1] for x in self._roots(z)),
            ]
            rates = ((x, slope(x, problem.field)) for x in dict.fromkeys(listed) if x not in found)
            news = ((x, rate) for x, rate in rates if rate and is_zero(x) and not is_zero(rate))
            if (new := next(news, None)) is None:
                break
            found.append(new[0])
            zeros += new
        return None

    def _roots(self, term: t.Term) -> Iterator[t.Term]:
        """What may be zero where the term is."""
        forms = Forms([term], self.problem.moving, self.problem.given)
        factors = (
            [forms.term(f) for f, _ in factors_of(forms.ratio(term).top)]
            if forms.ratio(term)
            else []
        )
        calls = (x for x in t.subterms(*factors) if isinstance(x, t.Call))
        for root in (*(x for call in calls for x in call.arguments), *factors):
            kinks = (x for x in t.subterms(root) if isinstance(x, t.Call) and x.function in KINKS)
            if not self.problem.is_constant(root) and not any(kinks):
                yield root


def _centred(problem: Problem, candidate: Lyapunov) -> t.Term:
    function = candidate.function
    return (
        minus(function, at_zero(function, problem.origin))
        if problem.is_closed(function)
        else function
    )


def everywhere(problem: Problem, candidate: Lyapunov) -> Setting:
    return Setting(problem, candidate, None, None).assessed()


def is_usable(setting: Setting) -> bool:
    return setting.pieces is not None and setting.losses is not None


def nearby(whole: Setting) -> Iterator[Setting]:
    """In a ball around the target."""
    problem, candidate = whole.problem, whole.candidate
    if not problem.is_closed(whole.function):
        return
    first, *smaller = map(t.rational, _BALLS)
    if is_usable(whole):
        # A ball of a fixed size may reach to where the function has no value.
        is_total = not at_risk([whole.function], problem.moving)
        yield replace(whole, ball=first, pieces=whole.pieces if is_total else None)
    if candidate.is_strict and whole.pieces and problem.is_closed(whole.slope or t.ZERO):
        yield replace(whole, losses=None, ball=first)
        return
    for ball in smaller[-1:] if is_usable(whole) else (first, *smaller):
        own = Setting(problem, candidate, None, None, ball).assessed()
        if own.losses is not None:
            yield replace(own, pieces=None) if is_usable(whole) else own
            if ball != first:
                return
    if not is_usable(whole) and whole.slope and problem.is_closed(whole.slope):
        yield replace(whole, losses=None, ball=first)


def levelled(problem: Problem, candidate: Lyapunov) -> Iterator[Setting]:
    """In a piece of a sublevel set that has all starts in it."""
    function = _centred(problem, candidate)
    stated = [c.map_terms(f, problem.in_gaps) for f in problem.pre if isinstance(f, c.Compare)]
    margins = {}
    for part in (f for f in stated if isinstance(f, c.Compare) and f.operator[0] in "<>"):
        sides = (part.right, part.left) if part.operator[0] == "<" else (part.left, part.right)
        margins[minus(*sides)] = "=" not in part.operator
    levels = {margin: expanded(t.Sum((margin, function))) for margin in margins}
    own = next((margin for margin, level in levels.items() if problem.is_constant(level)), None)
    if own is not None:
        level, is_strict = levels[own], margins.pop(own)
    elif (number := _highest(problem, function, stated)) is not None:
        level = t.rational(number)
        is_strict = problem.holds(c.Compare(function, "<", level), stated, 0)
    else:
        return
    below = c.Compare(function, "<" if is_strict else "<=", level)
    rooms = (
        [level] if is_strict else [t.Product((level, t.Number(x))) for x in ("1.001", "1.000001")]
    )
    for guesses in ([*margins], _ridges(problem, function, level)):
        while True:
            inside = [below, *(c.Compare(wall, ">=", t.ZERO) for wall in guesses)]
            walls = [x for x in guesses if problem.holds(c.Compare(x, ">", t.ZERO), inside)]
            if walls == guesses:
                break
            guesses = walls
        for more in [*([()] if walls else []), *((minus(room, function),) for room in rooms)]:
            setting = Setting(
                problem, candidate, None, None, None, (*walls, *more), (below.operator, level)
            )
            if is_usable(setting := setting.assessed()):
                yield setting
                return


def _highest(problem: Problem, function: t.Term, start: list[c.Formula]) -> fmpq | None:
    """A bound on the function over the starts."""
    names = sorted(t.variables(function).intersection(problem.moving))
    known = Facts(problem.obligations, [*problem.given, *start], [c.Compare(function, "=", t.ZERO)])
    real, value = known.prepared.bench.real, known.prepared.goals.translation.value
    if not any(isinstance(x, t.Call) for x in t.subterms(function)):
        return real.upper_bound(known.known, value(function).poly)
    ends = []
    for name in names if len(names) <= _MOST_CORNERS else ():
        high, low = (
            real.upper_bound(known.known, value(t.Variable(name)).poly * s) for s in (1, -1)
        )
        if high is None or low is None:
            return None
        ends.append((to_float(high), -to_float(low)))
    corners = (problem.sample | dict(zip(names, row, strict=False)) for row in product(*ends))
    top = max(values_at([function], corner)[0] for corner in corners)
    level = roundest(top * 1.01, top / 200) if 0 < top < float("inf") else None
    is_bound = level and problem.holds(c.Compare(function, "<=", t.rational(level)), start)
    return level if is_bound else None


def _ridges(problem: Problem, function: t.Term, level: t.Term) -> list[t.Term]:
    """Walls across the axes on which the function rises above the level, and then falls again."""
    [height], walls = values_at([level], problem.sample), []
    for name, sign in (
        product(problem.coordinates, (1, -1)) if len(problem.coordinates) <= _MOST_CORNERS else ()
    ):
        places = [sign * 1.1**n for n in range(-50, 50)]
        heights = [values_at([function], problem.sample | {name: x})[0] for x in places]
        peaks = (x for x, a, b in zip(places, heights, heights[1:], strict=False) if b < a > height)
        if (peak := next(peaks, None)) is not None:
            edge, own = t.rational(roundest(peak, abs(peak) / 100)), t.Variable(name)
            walls.append(minus(edge, own) if sign > 0 else minus(own, edge))
    return walls
