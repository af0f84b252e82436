"""One system and its target, in coordinates that are zero at the target."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import count

from dlpost.algebra.substitution import coefficients_in
from dlpost.kernel.long_run.calculus import squared_norm
from dlpost.logic import claim as c
from dlpost.logic import term as t
from dlpost.logic.assertion import Assertion
from dlpost.logic.formula import facts
from dlpost.logic.poly import factors_of
from dlpost.numeric.evaluate.compiler import Compiler
from dlpost.numeric.numbers import to_float
from dlpost.prove.goals.long_run.forms import Forms, at_zero, expanded, minus, over, slope
from dlpost.prove.goals.long_run.tactics import contradiction
from dlpost.prove.goals.programs.obligations import Facts, Obligations
from dlpost.prove.goals.programs.terms import Algebra, distinct
from dlpost.prove.goals.system import SystemGoal
from dlpost.prove.methods.catalogue import QUICK
from dlpost.prove.workbench import OutOfScope

_WORK_ON_INVARIANTS, _MOST_FOR_NEWTON = 2, 12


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
        # Each coordinate as a term of the state, and the variables that they replace.
        self.coordinates: dict[str, t.Term] = {}
        self.chart: dict[str, t.Term] = {}
        for law in self.kept:
            if isinstance(law, c.Compare) and law.operator == "=":
                self._solve(minus(law.left, law.right), t.ZERO, avoiding=t.variables(*self.gaps))
        images = []
        for gap in self.gaps:
            image = expanded(gap, self.chart)
            if t.variables(image) & self.rates.keys():
                self.coordinates[name := next(free)] = gap
                self._solve(gap, image := t.Variable(name))
            images.append(image)
        self.distance = squared_norm(images)
        self.size = squared_norm(map(t.Variable, self.coordinates))
        self.origin = dict.fromkeys(self.coordinates, t.ZERO)
        self.others = [x for x in self.system.changing if x not in self.chart]
        self.moving = [*self.coordinates, *self.others]

    def _solve(self, term: t.Term, value: t.Term, avoiding: Iterable[str] = ()) -> None:
        if found := self._solution(minus(t.substituted(term, self.chart), value), set(avoiding)):
            self.chart = {x: expanded(image, found) for x, image in self.chart.items()} | found

    def _solution(self, term: t.Term, avoiding: set[str]) -> dict[str, t.Term]:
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

    @cached_property
    def rates(self) -> dict[str, t.Term]:
        return dict(self.system.equations)

    def in_gaps(self, term: t.Term) -> t.Term:
        return expanded(term, self.chart)

    def in_state(self, term: t.Term) -> t.Term:
        return t.substituted(term, self.coordinates)

    @cached_property
    def field(self) -> dict[str, t.Term]:
        """The rates of the coordinates and of the other variables."""
        own = {name: slope(gap, self.rates) for name, gap in self.coordinates.items()}
        own |= {name: self.rates[name] for name in self.others if name in self.rates}
        return {name: self.in_gaps(rate) for name, rate in own.items() if rate is not None}

    def is_closed(self, *terms: t.Term) -> bool:
        """Whether they read nothing that moves but the coordinates."""
        return t.variables(*terms).isdisjoint(self.others)

    @cached_property
    def centres(self) -> dict[str, t.Term]:
        """The variables that are a coordinate away from a constant, with that constant."""
        found = {x: expanded(image, self.origin) for x, image in self.chart.items()}
        offsets = {x: expanded(minus(self.chart[x], centre)) for x, centre in found.items()}
        own = {t.Variable(z) for z in self.coordinates}
        return {
            x: centre
            for x, centre in found.items()
            if self.is_closed(centre)
            and (offsets[x] in own or expanded(t.Negative(offsets[x])) in own)
        }

    @cached_property
    def along(self) -> list[c.Formula]:
        """What holds along runs, in the coordinates."""
        stated = [*self.kept, *c.conjuncts(self.system.domain)]
        for name, low, high in self.system.inputs:
            stated += [c.Compare(low, "<=", d := t.Variable(name)), c.Compare(d, "<=", high)]
        mapped = [c.map_terms(fact, self.in_gaps) for fact in stated]
        laws = [c.Compare(t.Variable(z), "=", self.in_gaps(x)) for z, x in self.coordinates.items()]
        return [*mapped, *(law for law in laws if not self.is_closed(law.right))]

    def holds(self, formula: c.Formula, known: Sequence[c.Formula] = (), effort: int = 2) -> bool:
        denial, more = [c.Not(formula)], [*self.along, *known]
        return contradiction(self.obligations, denial, self.given, more, effort) is not None

    @cached_property
    def sample(self) -> dict[str, float]:
        """Values that the constants and the other variables may have at the target."""
        known = [
            *self.given,
            *(c.map_terms(f, lambda x: at_zero(x, self.origin)) for f in self.along),
        ]
        found: dict[str, float] = {}
        for stated in (known, self.given):
            facts = Facts(self.obligations, stated, [])
            if example := facts.prepared.bench.real.example(facts.known):
                found = {name: to_float(value) for name, value in example.items()}
                break
        for name, low, high in self.system.inputs:
            found[name] = sum(values_at([low, high], found)) / 2
        return dict.fromkeys(c.names_in(self.system) - set(self.moving), 1.0) | found

    @cached_property
    def _rests(self) -> list[dict[str, float]]:
        """Some states off the target that do not move, for the sample of the constants."""
        from dlpost.numeric.propose.lyapunov import zeros

        names, algebra = list(self.field), Algebra(self.field.values())
        polys, compiler = [*map(algebra.poly, self.field.values())], Compiler(algebra.table)
        if (
            len(names) > _MOST_FOR_NEWTON
            or not algebra.table.varying(names)
            and all(len(x.degrees()) and x.total_degree() < 2 for x in polys)
        ):
            return []
        rates, wanted = compiler.values(polys), [self.in_gaps(x) for x in self.gaps[: self.wanted]]

        def state(point: list[float]) -> dict[str, float]:
            return self.sample | dict(zip(names, point, strict=True))

        found = map(state, zeros(lambda point: rates(compiler.state(state(point))), len(names)))
        return [own for own in found if max(map(abs, values_at(wanted, own))) > 1e-4]

    def rests_in(self, stated: Iterable[c.Formula]) -> bool:
        """Whether a state of this set seems to stay off the target for ever."""
        algebra = Algebra(c.terms_in(whole := c.all_of([*self.given, *self.along, *stated])))
        margin = (compiler := Compiler(algebra.table, 1e-7)).margin(algebra.formula(whole))
        return any(margin(compiler.state(own)) > 0 for own in self._rests)

    def widened(self) -> Problem | None:
        """With gaps for the variables upstream, where they must be for the target to be kept."""
        problem = self
        while True:
            read = t.variables(*(problem.field.get(z, t.ZERO) for z in problem.coordinates))
            names = [*problem.coordinates, *(x for x in problem.others if x in read)]
            rests = (at_zero(problem.field.get(x, t.ZERO), problem.origin) for x in names)
            solved = (problem._solution(f, set()) for rest in rests for f in _factors(rest))
            if not (found := next(filter(None, solved), None)):
                return None if problem is self else problem
            [(name, value)] = found.items()
            problem = replace(problem, gaps=(*problem.gaps, minus(t.Variable(name), value)))

    def with_invariants(self, hints: Sequence[c.Formula]) -> Problem:
        """With the parts of `pre`, the signs and the hints that are shown to hold along runs."""
        bench, start = self.obligations.bench, [*self.given, *self.pre]
        guesses = distinct([*c.conjuncts(c.all_of(hints)), *self._guesses()]) if self.pre else []
        known = Facts(self.obligations, start, guesses)
        guesses = [guess for guess in guesses if guess in start or known.follows(guess, 1)]
        if not guesses:
            return self
        assertion = Assertion(c.all_of(start), self.system, c.And(tuple(guesses)))
        with suppress(OutOfScope):
            goal = SystemGoal(bench, assertion, is_guess=True)
            with bench.budget.allowing(_WORK_ON_INVARIANTS):
                goal.advance(QUICK)
            left = set() if goal.is_proved else {*goal.open, *goal.given_up}
            kept = [
                f for f in guesses if not left or left.isdisjoint(facts(goal.prepared.formula(f)))
            ]
            weak = [
                replace(f, operator=">=")
                for f in kept
                if isinstance(f, c.Compare) and f.operator == ">"
            ]
            return replace(self, kept=tuple(f for f in kept if f not in weak))
        return self

    def _guesses(self) -> Iterable[c.Formula]:
        values: dict[str, t.Term] = {}
        for part in self.pre:
            if (
                not isinstance(part, c.Compare)
                or part.operator != "="
                or slope(minus(part.left, part.right), self.rates) == t.ZERO
            ):
                yield part
            elif isinstance(part.left, t.Variable) and self.is_constant(part.right):
                values[part.left.name] = part.right
        for name, rate in self.rates.items():
            # Only a rate that is plainly not negative at zero, as those of amounts are.
            start = t.substituted(rate, {name: t.ZERO})
            if all(x > 0 for x in Algebra([start]).poly(start).coeffs()):
                yield from (c.Compare(t.Variable(name), sign, t.ZERO) for sign in (">=", ">"))
        fixed = [name for name in values if name in self.rates]
        forms = Forms(self.rates.values(), self.system.changing)
        columns = [forms.scalars.coefficients(forms.ratio(self.rates[x])) for x in fixed]
        for law in forms.scalars.relations(columns):
            total = t.sum_of(forms.scaled(x, t.Variable(fixed[i])) for i, x in law.items())
            yield c.Compare(total, "=", expanded(total, values))

    def is_constant(self, term: t.Term) -> bool:
        return t.variables(term).isdisjoint([*self.system.changing, *self.coordinates])


def _factors(term: t.Term) -> list[t.Term]:
    algebra = Algebra([term])
    return [algebra.term(f) for f, _ in factors_of(algebra.poly(term))] if term != t.ZERO else []


def values_at(terms: Sequence[t.Term], state: Mapping[str, float]) -> list[float]:
    """Names with no value are zero."""
    compiler = Compiler((algebra := Algebra(terms)).table)
    return compiler.values([algebra.poly(term) for term in terms])(compiler.state(state))
