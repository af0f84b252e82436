"""`region`: ever larger sets of starts, proposed in floating point and proved by `converges`."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

from dlpost.algebra.substitution import coefficients_in
from dlpost.logic import claim as c
from dlpost.logic import term as t
from dlpost.logic.claim_text import term_text
from dlpost.logic.dependence import linked
from dlpost.logic.poly import factors_of
from dlpost.logic.query import LongRun
from dlpost.logic.rewriting import without_steps
from dlpost.logic.term import minus, over
from dlpost.numeric.basins import levels
from dlpost.numeric.basins.growth import Growth, Polynomial
from dlpost.numeric.basins.surroundings import NoSetting, Surroundings, rest_on
from dlpost.numeric.numbers import roundest
from dlpost.outcome import Outcome, line
from dlpost.prove.explain.spelling import decimal
from dlpost.prove.goals.long_run.functions.forms import Forms
from dlpost.prove.goals.long_run.query import proved
from dlpost.prove.methods.integrals.ratios import Ratio
from dlpost.prove.workbench import GaveUp, OutOfScope, Workbench

# The parts of the level that seems right, for which a proof is tried in turn.
_LEVELS = (0.99, 0.8, 0.4, 0.03)
# A set is worth its proof, and its longer formula, if it has this much more volume.
_GAIN = 1.08
# In nominal seconds: for each proof, and for all before a degree above 4 is still tried.
_PROOF_WORK, _PATIENCE = 3.0, 4.0


def region(task: LongRun, bench: Workbench) -> Outcome:
    if not bench.options.hints:
        task = LongRun(task.kind, task.pre, without_steps(task.program), task.target)
    if not isinstance(task.program, c.System):
        raise OutOfScope("`region` takes one system")
    return _Search(task, task.program, bench).outcome()


class _Search:
    def __init__(self, task: LongRun, system: c.System, bench: Workbench) -> None:
        # A slightly larger set is not worth the loss of the certificate.
        self._task, self._system, self._bench = task, system, bench.without_solver()
        self._bench.options = replace(self._bench.options, hints=True)
        self._invariants: tuple[c.Formula, ...] = ()
        self._best: Outcome | None = None
        self._volume = 0.0

    def outcome(self) -> Outcome:
        reason = "no set around the target was proved; try `using V`, with a Lyapunov function"
        try:
            self._search()
        except GaveUp as obstacle:
            reason = str(obstacle)
            self._proves(c.TRUE, self._task.functions)
        if self._best is None:
            raise GaveUp(reason)
        return self._best

    def _search(self) -> None:
        task, budget = self._task, self._bench.budget
        budget.enter("the linear part")
        centre = self._centre = _centre(task, self._system)
        roots = list(_roots(self._system, *centre)) if len(centre) == 1 else []
        try:
            terms = [*task.functions, *roots]
            around = Surroundings(task.pre, self._system, centre, terms, len(centre) == 1)
        except NoSetting as loose:
            if not loose.args:
                raise GaveUp("no start was found in the precondition") from None
            raise GaveUp(
                f"not all starts were proved to converge, and a smaller set needs a value or a "
                f"range for {', '.join(loose.args)}; try bounds such as `1 <= {loose.args[0]} <= 2`"
            ) from None
        self._around = around
        if moving := around.moving():
            raise GaveUp(f"the target is no point of rest, since `{moving[0]}` changes there")
        parts = [p for p in c.conjuncts(task.pre) if not c.names_in(p).isdisjoint(centre)]
        self._invariants = tuple(parts and levels.invariant_parts(around, parts))
        self._kept = around.margin(c.all_of([*self._invariants, self._system.domain]))
        growth = Growth(around, self._kept, budget)
        if growth.is_unstable:
            raise GaveUp("the linear part at the target is unstable, as `stable` can show")
        if len(centre) == 1:
            self._interval(roots)
        else:
            self._sublevels(growth)
        if self._best and (found := self._best.formula) and found != c.TRUE:
            budget.enter("simulating the region")
            if seen := levels.share(around, task.pre, found, budget):
                self._best.share, goes_on = seen
                text = f"about {seen[0]:.0%} of the region that simulation shows"
                rest = f" within {levels.WINDOW} times this one's radius; that goes on beyond"
                self._best.lines = [line("share", text + rest * goes_on), *self._best.lines]

    def _sublevels(self, growth: Growth) -> None:
        task, around, budget = self._task, self._around, self._bench.budget
        found = growth.quadratic()
        if levels.seems_global(around, task.pre, budget) and self._proves(c.TRUE, task.functions):
            return
        for function in task.functions:
            if not self._below(function):
                self._bench.warn(f"no sublevel set of `{term_text(function)}` was proved")
        if found is None:
            any(map(self._below, self._offered()))
            return
        has_served = self._below(self._written(found))
        for degree in growth.degrees:
            if not has_served or degree > 4 and budget.spent > _PATIENCE:
                break
            budget.enter(f"growing a set of degree {degree}")
            raised = growth.raised(degree)
            has_served = raised is not None and self._below(self._written(raised))

    def _offered(self) -> Iterator[t.Term]:
        """Where the linear part decides nothing."""
        gaps = (t.Power(self._offset(name), t.Number("2")) for name in self._centre)
        yield t.sum_of(gaps)

    def _offset(self, name: str) -> t.Term:
        own, value = t.Variable(name), self._centre[name]
        opposite = value.body if isinstance(value, t.Negative) else t.Negative(value)
        return own if value == t.ZERO else t.Sum((own, opposite))

    def _written(self, found: Polynomial) -> t.Term:
        offsets, parts = list(map(self._offset, self._centre)), list[t.Term]()
        for exponents, number in levels.in_offsets(self._around, found).items():
            powers = zip(offsets, exponents, strict=True)
            factors = [x if e == 1 else t.Power(x, t.rational(e)) for x, e in powers if e]
            part = t.product_of([decimal(abs(number))] * (abs(number) != 1) + factors)
            parts.append(part if number > 0 else t.Negative(part))
        return t.sum_of(parts)

    def _below(self, function: t.Term) -> bool:
        """Whether a sublevel set is proved, or would be no gain."""
        sets = levels.Sublevels(self._around, function, self._kept)
        highest = min(sets.highest(self._bench.budget), sets.floor + 1e3)
        if not (height := highest - sets.floor) > 1e-5 * abs(highest) + 1e-9:
            return False
        for part in _LEVELS[: 2 if self._best else None]:
            level = roundest(sets.floor + part * height, (1 - part) * part * height / 2)
            walls = sets.walls(float(level), (float(level) + highest) / 2)
            bounds = [self._between(name, *ends) for name, ends in walls.items()]
            found = c.all_of([c.Compare(function, "<=", decimal(level)), *bounds])
            if (volume := levels.volume(self._around, found)) < _GAIN * self._volume:
                return part == _LEVELS[0]
            if self._proves(found, (function,)):
                self._volume = volume
                return True
        return False

    def _between(self, name: str, low: float, high: float) -> c.Formula:
        ends = (decimal(roundest(end, 2e-3 * (high - low))) for end in (low, high))
        return _interval(next(ends), self._offset(name), next(ends))

    def _interval(self, roots: list[t.Term]) -> None:
        """All between the nearest other points of rest: exact ones, if they are easy to write."""
        [(name, value)], around = self._centre.items(), self._around
        middle, (least, most) = around.number(value), levels.interval(around)
        # A narrow stretch between two roots may have been stepped over.
        rests = [x for x in map(around.number, roots) if not math.isclose(x, middle)]
        below, above = [x for x in rests if x < middle], [x for x in rests if x > middle]
        ends = max([least, *below]), min([most, *above])

        def end_at(end: float, part: float) -> t.Term | None:
            if math.isinf(size := abs(end - middle)):
                return None
            exact = [root for root in roots if abs(around.number(root) - end) < 1e-6 * size]
            inner = middle + min(part, _LEVELS[0]) * (end - middle)
            return exact[0] if exact and part == 1 else decimal(roundest(inner, size / 200))

        for part in (1, *_LEVELS[:3]):
            low, high = (end_at(end, part) for end in ends)
            found = _interval(low, own := t.Variable(name), high)
            # An end that is at rest takes a function that is infinite there.
            barriers = [_barrier(minus(own, low), minus(value, low))] if low else []
            barriers += [_barrier(minus(high, own), minus(high, value))] if high else []
            offers = [
                self._task.functions,
                *[(t.sum_of(barriers),)] * (part == 1 and bool(barriers)),
            ]
            if any(self._proves(found, functions) for functions in offers):
                return

    def _proves(self, found: c.Formula, functions: tuple[t.Term, ...]) -> bool:
        bench, outcome = self._bench, None
        bench.note("region", found)
        work = _PROOF_WORK * max(1, len(self._system.equations) - 1) ** 2
        with suppress(GaveUp, OutOfScope), bench.budget.allowing(work):
            task, hints = self._task.starting_in(found), (*self._task.hints, *self._invariants)
            outcome = proved(replace(task, functions=functions, hints=hints), bench)
        if outcome:
            self._best = replace(outcome, verdict="computed", formula=found)
            if (
                isinstance(found, c.Compare)
                and found.left not in self._task.functions
                and functions == (found.left,)
            ):
                why = "its left side is positive off the target, and falls along all runs inside it"
                self._best.lines = [line("because", why)]
            bench.budget.publish(self._best)
        return outcome is not None


def _interval(low: t.Term | None, term: t.Term, high: t.Term | None) -> c.Formula:
    if low and high:
        return c.And((c.Compare(low, "<", term), c.Compare(term, "<", high, chained=True)))
    return c.Compare(term, ">", low) if low else c.Compare(term, "<", high) if high else c.TRUE


def _barrier(room: t.Term, best: t.Term) -> t.Term:
    return minus(share := over(room, best), t.Call("log", (share,)))


def _centre(task: LongRun, system: c.System) -> dict[str, t.Term]:
    """The point of rest on the target, in the variables on which the target depends."""
    rates, changing = dict(system.equations), set(system.changing)
    needed = linked(
        c.names_in(task.target), (({x}, t.variables(rate)) for x, rate in rates.items())
    )
    stated: dict[str, t.Term] = {}
    for part in c.conjuncts(task.target):
        left, right = c.terms_in(part)
        for own, value in ((left, right), (right, left)):
            if isinstance(own, t.Variable) and t.variables(value).isdisjoint(changing):
                stated[own.name] = value
    names = [name for name in rates if name in needed]
    if missing := [name for name in names if name not in stated]:
        resting = (c.Compare(rates[name], "=", t.ZERO) for name in names)
        found = rest_on(c.all_of([task.target, *resting]), task.pre, missing)
        if found is None:
            raise GaveUp(
                "not all starts were proved to converge, and a smaller set needs one point of "
                f"rest; try a target that also gives the value of {', '.join(missing)}"
            )
        stated |= {name: decimal(value) for name, value in found.items()}
    if not names:
        raise GaveUp("nothing in the target evolves")
    return {name: stated[name] for name in names}


def _roots(system: c.System, name: str) -> Iterator[t.Term]:
    """Those of the rate's factors that are linear in the variable."""
    forms = Forms([rate := dict(system.equations)[name]], system.changing)
    for factor, _ in factors_of(forms.ratio(rate).top):
        parts = coefficients_in(factor, forms.variable(name))
        if len(parts) == 2 and all(forms.names(part).isdisjoint(system.changing) for part in parts):
            yield forms.quotient(Ratio.of(-parts[0], parts[1]))
