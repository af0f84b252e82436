"""One system and its target, in coordinates that are zero at the target."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import count
from random import Random

from dlpost.algebra.substitution import coefficients_in
from dlpost.kernel.long_run.calculus import squared_norm
from dlpost.logic import claim as c
from dlpost.logic import term as t
from dlpost.logic.assertion import Assertion
from dlpost.logic.discovery import is_polynomial_step
from dlpost.logic.formula import And, facts
from dlpost.logic.poly import factors_of
from dlpost.logic.term import minus, over
from dlpost.numeric.evaluate.compiler import Compiler
from dlpost.numeric.numbers import to_float
from dlpost.prove.goals.long_run.functions.forms import (
    Forms,
    at_zero,
    evaluator,
    expanded,
    sign,
    slope,
    times,
)
from dlpost.prove.goals.long_run.tactics import contradiction
from dlpost.prove.goals.programs.obligations import Facts, Obligations
from dlpost.prove.goals.programs.terms import Algebra, distinct
from dlpost.prove.goals.system import SystemGoal
from dlpost.prove.methods.catalogue import QUICK
from dlpost.prove.workbench import OutOfScope

# In a bound, this stands for the function's value at the start.
LEVEL = t.Variable("gap0")
_WORK_ON_INVARIANTS, _MOST_FOR_NEWTON = 2, 12
State = dict[str, float]


@dataclass(eq=False)
class Problem:
    """Runs start in `pre`, and keep `kept`. `given` is what is known of the constants.

    The first `wanted` gaps are the target's. Any others only serve the proof.
    """

    obligations: Obligations
    system: c.System
    gaps: tuple[t.Term, ...]
    given: tuple[c.Formula, ...]
    pre: tuple[c.Formula, ...]
    wanted: int
    kept: tuple[c.Formula, ...] = ()

    def __post_init__(self) -> None:
        taken = c.names_in(self.system, *self.given, *self.pre) | self.obligations.names
        free = (name for i in count(1) if (name := f"gap{i}") not in taken)
        self.rates, self.budget = dict(self.system.equations), self.obligations.bench.budget
        # Each coordinate as a term of the state, and the variables that they replace.
        self.coordinates: dict[str, t.Term] = {}
        self.chart: dict[str, t.Term] = {}
        for law in (f for f in self.kept if isinstance(f, c.Compare) and f.operator == "="):
            self._solve(minus(law.left, law.right), avoiding=t.variables(*self.gaps))
        self.images: list[t.Term] = []
        for gap in self.gaps:
            if t.variables(image := self.in_gaps(gap)) & self.rates.keys():
                self.coordinates[name := next(free)] = gap
                self._solve(minus(gap, image := t.Variable(name)))
            self.images.append(image)
        self.distance = squared_norm(self.images)
        self.size = squared_norm(map(t.Variable, self.coordinates))
        self.others = [x for x in self.system.changing if x not in self.chart]
        self.moving = [*self.coordinates, *self.others]

    def _solve(self, term: t.Term, avoiding: Collection[str] = ()) -> None:
        if found := self._solution(t.substituted(term, self.chart), avoiding):
            self.chart = {x: expanded(image, found) for x, image in self.chart.items()} | found

    def _solution(self, term: t.Term, avoiding: Collection[str] = ()) -> dict[str, t.Term]:
        """For one variable in which the term is linear, with a constant coefficient."""
        algebra, found = Algebra([term]), []
        poly = algebra.poly(term)
        for name in dict.fromkeys(x.name for x in t.subterms(term) if isinstance(x, t.Variable)):
            parts = coefficients_in(poly, algebra.variable(name))
            if name not in self.rates or len(parts) != 2 or name in algebra.names(parts[0]):
                continue
            if self.is_constant(coefficient := algebra.term(parts[1])):
                value = over(algebra.term(-parts[0]), coefficient)
                found.append(((not parts[1].is_constant(), name in avoiding), name, value))
        return {name: expanded(x) for _, name, x in sorted(found, key=lambda row: row[0])[:1]}

    def in_gaps(self, term: t.Term) -> t.Term:
        return expanded(term, self.chart)

    def in_state(self, term: t.Term) -> t.Term:
        return t.substituted(term, self.coordinates)

    def at_target(self, term: t.Term) -> t.Term:
        return at_zero(term, self.coordinates)

    def is_constant(self, term: t.Term) -> bool:
        return t.variables(term).isdisjoint([*self.system.changing, *self.coordinates])

    def is_closed(self, *terms: t.Term) -> bool:
        """Whether they read nothing that moves but the coordinates."""
        return t.variables(*terms).isdisjoint(self.others)

    def forms(self, *terms: t.Term) -> Forms:
        (forms := Forms(terms, self.moving, self.given)).scalars.budget = self.budget
        return forms

    @cached_property
    def field(self) -> dict[str, t.Term]:
        """The rates of the coordinates and of the other variables."""
        own = {name: slope(gap, self.rates) for name, gap in self.coordinates.items()}
        own |= {name: self.rates[name] for name in self.others if name in self.rates}
        return {name: self.in_gaps(rate) for name, rate in own.items() if rate is not None}

    @cached_property
    def is_linear(self) -> bool:
        forms = self.forms(*self.field.values())
        read = (forms.symbols(m) for rate in self.field.values() for m in forms.coefficients(rate))
        return all(len(own) < 2 and forms.moving.issuperset(own) for own in read)

    @cached_property
    def centres(self) -> dict[str, t.Term]:
        """The variables that are a coordinate away from a constant, with that constant."""
        origin, found = dict.fromkeys(self.coordinates, t.ZERO), {}
        squares = {t.Power(t.Variable(z), t.Number("2")) for z in self.coordinates}
        for name, image in self.chart.items():
            centre = expanded(image, origin)
            if self.is_closed(centre) and expanded(squared_norm([minus(image, centre)])) in squares:
                found[name] = centre
        return found

    @cached_property
    def along(self) -> list[c.Formula]:
        """What holds along runs, in the coordinates."""
        stated = [*self.kept, *c.conjuncts(self.system.domain)]
        for name, low, high in self.system.inputs:
            stated += [c.Compare(low, "<=", d := t.Variable(name)), c.Compare(d, "<=", high)]
        laws = [c.Compare(t.Variable(z), "=", self.in_gaps(x)) for z, x in self.coordinates.items()]
        mapped = (c.map_terms(fact, self.in_gaps) for fact in stated)
        return [*mapped, *(law for law in laws if not self.is_closed(law.right))]

    @cached_property
    def starts(self) -> list[c.Formula]:
        return [c.map_terms(fact, self.in_gaps) for fact in self.pre]

    def holds(self, formula: c.Formula, known: Sequence[c.Formula] = (), effort: int = 2) -> bool:
        denial, more = [c.Not(formula)], [*self.along, *known]
        # With functions, the prover is slow to find that something is false.
        is_hard = not all(map(is_polynomial_step, t.subterms(*c.terms_in(formula, *known))))
        if effort and is_hard and any(map(self._test(known, denial[0]), self._states)):
            return False
        return contradiction(self.obligations, denial, self.given, more, effort) is not None

    # In floating point

    def _test(
        self, known: Iterable[c.Formula], perhaps: c.Formula = c.TRUE
    ) -> Callable[[Mapping[str, float]], bool]:
        algebra = Algebra(c.terms_in(whole := c.all_of(known), perhaps))
        reading = And((algebra.formula(whole), algebra.translation.perhaps(perhaps)))
        margin = (compiler := Compiler(algebra.table, 1e-5)).margin(reading)
        return lambda state: margin(compiler.state(state)) > 0

    @cached_property
    def sample(self) -> State:
        """Values that the constants and the other variables may have at the target."""
        found = dict.fromkeys(c.names_in(self.system) - set(self.moving), 1.0)
        at_target = [c.map_terms(fact, self.at_target) for fact in self.along]
        for stated in ([*self.given, *at_target], self.given):
            known = Facts(self.obligations, stated, [])
            if example := known.prepared.bench.real.example(known.known):
                found |= {name: to_float(value) for name, value in example.items()}
                break
        for name, low, high in self.system.inputs:
            found[name] = sum(evaluator([low, high])(found)) / 2
        return found

    @cached_property
    def _states(self) -> list[State]:
        """Some that runs may be in, near and far."""
        random, found = Random(0), []
        for scale in (0.02, 0.2, 0.7, 3, 30) * 12:
            low = random.choice((-scale, -scale, 0))
            steps = {x: self.sample.get(x, 0) + random.uniform(low, scale) for x in self.moving}
            found.append(self.sample | steps | {LEVEL.name: random.uniform(0, scale) ** 2})
        return [*filter(self._test([*self.given, *self.along]), found)]

    @cached_property
    def _rests(self) -> list[State]:
        if len(self.field) > _MOST_FOR_NEWTON or self.is_linear:
            return []
        from dlpost.numeric.propose.lyapunov import zeros

        def state(point: list[float]) -> State:
            return self.sample | dict(zip(self.field, point, strict=True))

        rates, gaps = evaluator([*self.field.values()]), evaluator(self.images[: self.wanted])
        found = map(state, zeros(lambda point: rates(state(point)), len(self.field)))
        return [own for own in found if max(map(abs, gaps(own))) > 1e-3]

    def rests_in(self, stated: Iterable[c.Formula]) -> bool:
        """Whether a state of this set seems to stay off the target for ever."""
        return any(map(self._test([*self.given, *self.along, *stated]), self._rests))

    # Richer problems

    def widened(self) -> Problem | None:
        """With gaps for the variables upstream, where they must be for the target to be kept."""
        problem = self
        while True:
            read = t.variables(*(problem.field.get(z, t.ZERO) for z in problem.coordinates))
            names = [*problem.coordinates, *(x for x in problem.others if x in read)]
            rests = ((x, problem.at_target(problem.field.get(x, t.ZERO))) for x in names)
            solved = ((x, problem._solution(f)) for x, own in rests for f in problem.factors(own))
            # Another variable need not rest, unless it seeks a value of its own.
            fitting = (own for x, own in solved if own and (x in own or x not in problem.others))
            if not (found := next(fitting, None)):
                return None if problem is self else problem
            [(name, value)] = found.items()
            problem = replace(problem, gaps=(*problem.gaps, minus(t.Variable(name), value)))

    def factors(self, term: t.Term) -> list[t.Term]:
        """Those that move."""
        top = (forms := self.forms(term)).ratio(term).top
        listed = (forms.term(factor) for factor, _ in (factors_of(top) if top else ()))
        return [factor for factor in listed if not self.is_constant(factor)]

    def with_invariants(self, hints: Sequence[c.Formula]) -> Problem:
        """With the parts of `pre`, the signs and the hints that are shown to hold along runs."""
        start = [*self.given, *self.pre]
        guesses = distinct([*c.conjuncts(c.all_of(hints)), *self._guesses()]) if self.pre else []
        known = Facts(self.obligations, start, guesses)
        if not (guesses := [x for x in guesses if x in start or known.follows(x, 1)]):
            return self
        assertion = Assertion(c.all_of(start), self.system, c.And(tuple(guesses)))
        with suppress(OutOfScope):
            goal = SystemGoal(self.obligations.bench, assertion, is_guess=True)
            with self.budget.allowing(_WORK_ON_INVARIANTS):
                goal.advance(QUICK)
            if not goal.is_proved:
                left = {*goal.open, *goal.given_up}
                guesses = [f for f in guesses if left.isdisjoint(facts(goal.prepared.formula(f)))]
            strict = (f for f in guesses if isinstance(f, c.Compare) and f.operator == ">")
            implied = [replace(f, operator=">=") for f in strict]
            return replace(self, kept=tuple(f for f in guesses if f not in implied))
        return self

    def _guesses(self) -> Iterator[c.Formula]:
        values: dict[str, t.Term] = {}
        for part in self.pre:
            match part:
                case c.Compare(left, "=", right) if slope(minus(left, right), self.rates) != t.ZERO:
                    if isinstance(left, t.Variable) and self.is_constant(right):
                        values[left.name] = right
                case _:
                    yield part
        for name, rate in self.rates.items():
            # Only a rate that is plainly not negative at zero, as those of amounts are.
            algebra = Algebra([start := t.substituted(rate, {name: t.ZERO})])
            if all(x > 0 for x in algebra.poly(start).coeffs()):
                yield from (sign(t.Variable(name), ">="), sign(t.Variable(name), ">"))
        forms = Forms(self.rates.values(), self.system.changing)
        names = [t.Variable(name) for name in values if name in self.rates]
        for law in forms.scalars.relations([forms.coefficients(self.rates[x.name]) for x in names]):
            total = t.sum_of(times(forms.quotient(x), names[i]) for i, x in law.items())
            yield c.Compare(total, "=", expanded(total, values))
