"""Exact states in which some plain formulas hold: equations are solved, and the rest is sampled."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from random import Random
from typing import TypeAlias

from flint import fmpq

from dlpost.kernel.rejection import Rejected
from dlpost.logic import claim as c
from dlpost.logic import term as t
from dlpost.logic.formula import facts
from dlpost.logic.term import minus
from dlpost.numeric.evaluate.compiler import Compiler
from dlpost.numeric.numbers import roundest, to_float
from dlpost.prove.goals.equilibria.exact import PI, at
from dlpost.prove.goals.equilibria.signs import Known
from dlpost.prove.goals.equilibria.solving import Solver, leaves
from dlpost.prove.goals.programs.obligations import Obligations
from dlpost.prove.goals.programs.terms import Algebra, parts_of

State: TypeAlias = dict[str, t.Term]
_SIMPLE = (1, 1, 2, 3, 0.5, 0, 0, -1, -1, -2, 5, 10, 0.1, -0.5, 100, 0.01, -10)
_WORK_ON_EQUATIONS, _WORK_PER_SAMPLE, _MOST_SOLUTIONS = 1, 1e-4, 8


class Gauge:
    """Formulas and terms in floating point."""

    def __init__(self, formulas: Sequence[c.Formula], terms: Sequence[t.Term] = ()) -> None:
        algebra = Algebra([*c.terms_in(*formulas), *terms])
        self._compiler = compiler = Compiler(algebra.table)
        self._margins = [compiler.margin(algebra.translation.surely(f)) for f in formulas]
        self._values = compiler.values([algebra.poly(term) for term in terms])

    def lack(self, values: Mapping[str, float]) -> float:
        """Zero if all the formulas hold."""
        state = self._compiler.state(values)
        margins = (margin(state) for margin in self._margins)
        return sum(1 + math.atan(-margin) for margin in margins if not margin > 0)

    def values(self, values: Mapping[str, float]) -> list[float]:
        return self._values(self._compiler.state(values))


def floats(state: Mapping[str, t.Term]) -> dict[str, float]:
    return dict(zip(state, Gauge((), list(state.values())).values({}), strict=True))


class Family:
    """States that differ in their `free` names. The other names have `values` in those."""

    def __init__(self, names: Sequence[str], values: State, given: Sequence[c.Formula]) -> None:
        self.values, self.free = values, [name for name in names if name not in values]
        self.given = [c.map_terms(f, self.term) for f in given]

    def term(self, term: t.Term) -> t.Term:
        return t.substituted(term, self.values)

    def state(self, chosen: Mapping[str, fmpq]) -> State:
        free = {name: t.rational(chosen[name]) for name in self.free}
        return free | {name: at(value, free) for name, value in self.values.items()}

    def members(
        self,
        obligations: Obligations,
        tries: int,
        terms: Sequence[t.Term] = (),
        score: Callable[[list[float]], float] = lambda values: 1,
    ) -> Iterator[State | None]:
        """Those where the terms' values score above zero: simple ones, and then by climbing.

        None is a pause.
        """
        gauge, random = Gauge(self.given, [*map(self.term, terms)]), Random(0)
        read = c.names_in(*self.given) | t.variables(*map(self.term, terms))
        names = [name for name in self.free if name in read] or self.free
        stated = (x for x in t.subterms(*c.terms_in(*self.given)) if isinstance(x, t.Number))
        pool = [*_SIMPLE, *(side * to_float(x.value) for x in stated for side in (1, 1, -1))]
        here = best = dict.fromkeys(self.free, 1.0)
        record, seen = (-math.inf, -math.inf), set[tuple[float, ...]]()
        is_first = True

        def marked(values: dict[str, float]) -> tuple[float, float]:
            lack = gauge.lack(values)
            return -lack, -math.inf if lack else score(gauge.values(values))

        for number in range(tries if names else 1):
            obligations.bench.budget.spend(_WORK_PER_SAMPLE)
            if number == 1 and record[0] < 0:
                here = best | self._example(obligations)
            elif number:
                here = dict(best)
                for name in (
                    names
                    if number % 4 == 3
                    else random.sample(names, 1 + (len(names) > 1) * (number % 2))
                ):
                    here[name] = _moved(here[name], pool, random)
            if (key := tuple(here.values())) in seen:
                continue
            seen.add(key)
            mark = marked(here)
            best, record = (here, mark) if mark >= record else (best, record)
            if mark[1] > 0:
                for name in names if number and is_first else ():
                    simpler = (here | {name: x} for x in _simpler(here[name]))
                    here = next((own for own in simpler if marked(own)[1] >= mark[1]), here)
                is_first = False
                yield self.state({x: roundest(v, abs(v) * 1e-13) for x, v in here.items()})
            elif number % 100 == 20:
                yield None

    def _example(self, obligations: Obligations) -> dict[str, float]:
        algebra = Algebra(c.terms_in(*self.given))
        real = obligations.bench.over(algebra.table).real
        found = real.example(facts(algebra.formula(c.all_of(self.given)))) or {}
        return {name: to_float(found[name]) for name in self.free if name in found}


def _simpler(value: float) -> list[float]:
    return [1, 2, 0.5, -1, *(to_float(roundest(value, abs(value) * x)) for x in (0.5, 0.1, 0.01))]


def _moved(value: float, pool: Sequence[float], random: Random) -> float:
    if random.random() < 0.5:
        return random.choice(pool)
    step = random.gauss(0, 1) * (abs(value) or 1) * random.choice((1, 0.3, 0.05, 0.005))
    return to_float(roundest(value + step, abs(step) / 3 or 1))


def families(
    given: Iterable[c.Formula], names: Sequence[str], obligations: Obligations
) -> Iterator[Family]:
    """Equations are solved for the first of the names that they allow."""
    parts = list(dict.fromkeys(part for formula in given for part in parts_of(formula)))
    equal = [
        p for p in parts if isinstance(p, c.Compare) and p.operator == "=" and p.left != p.right
    ]
    read, rest = c.names_in(*equal), [part for part in parts if part not in equal]
    terms, found = [minus(part.left, part.right) for part in equal], []
    with obligations.bench.budget.allowing(_WORK_ON_EQUATIONS), suppress(Rejected):
        solver = Solver(
            [x for x in names if x in read], Known(obligations, rest, effort=0), isolates=False
        )
        found = list(leaves(solver.solve(terms)))
    for solution in found[:_MOST_SOLUTIONS]:
        values = solution.values
        if solution.left:
            # What does not solve may yet hold at zero, or where one of its names is fixed.
            name = next(x for x in reversed(names) if x in t.variables(*solution.left))
            calls = (x for x in t.subterms(*solution.left) if isinstance(x, t.Call))
            is_angle = any(x.function in ("sin", "cos") and name in t.variables(x) for x in calls)
            for value in (t.ZERO, PI if is_angle else t.ONE):
                yield from families(
                    [*parts, c.Compare(t.Variable(name), "=", value)], names, obligations
                )
        else:
            yield Family(names, values, [*rest, *solution.conditions])
