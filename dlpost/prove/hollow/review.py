"""Walks a proved claim, and words what makes its proof hollow."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import takewhile

from dlpost.budget import Budget, OutOfTime
from dlpost.kernel.programs.sequent import is_partial, statements
from dlpost.logic import claim as c
from dlpost.logic.claim_text import formula_text
from dlpost.logic.query import Bound, Check, LongRun, Task
from dlpost.outcome import Hollow, Outcome
from dlpost.prove.hollow.clocks import stopped_clock
from dlpost.prove.hollow.routes import Route, Routes, condition_of, is_large, plain_part, steps_of
from dlpost.prove.workbench import Workbench

# In nominal seconds.
_WORK = 1.5
_LONGEST_QUOTE = 60
_Stop = c.Test | c.System


def reviewed(task: Task, outcome: Outcome, bench: Workbench) -> Outcome:
    if not isinstance(task, Check | Bound | LongRun) or outcome.verdict not in (
        "proved",
        "computed",
    ):
        return outcome
    if not isinstance(task, Check):
        claim: c.Formula = c.Implies(task.pre, c.Box(task.program, c.TRUE))
    else:
        claim = task.claim
    bench.budget.publish(outcome)
    bench.budget.announce("looking for what makes the proof hollow")
    review = _Review(Routes(budget := Budget(bench.budget.left), bench.options))
    try:
        with budget.allowing(_WORK):
            review.formula(claim, ())
            if isinstance(task, LongRun) and not any(review.findings()):
                review.long_run(task)
    except OutOfTime:
        if bench.options.strict:
            bench.warn("the time ran out during the check for a hollow proof")
    except Exception as error:  # A fault here must not cost a verdict that the kernel has given.
        bench.warn(f"the check for a hollow proof failed ({error!r}); this is a bug in dlpost")
    return replace(outcome, hollow=tuple(dict.fromkeys(review.findings())))


class _Review:
    def __init__(self, routes: Routes) -> None:
        self._routes = routes
        self._post: c.Formula = c.TRUE
        # A named program may stand in several places, and a part is idle only if it is so in all.
        self._found: dict[object, Hollow | None] = {}

    def findings(self) -> Iterator[Hollow]:
        return filter(None, self._found.values())

    def long_run(self, task: LongRun) -> None:
        from dlpost.prove.hollow.long_run import idle_causes

        for cause in idle_causes(task, self._routes):
            self._note(cause, cause)

    def _note(self, place: object, hollow: Hollow | None) -> None:
        if hollow is None or place not in self._found:
            self._found[place] = hollow

    def formula(self, formula: c.Formula, route: Route) -> None:
        """`formula` is claimed at the end of every run of `route`."""
        match formula:
            case c.Implies(left, right) if not (route and c.is_plain(right)):
                self._assuming(plain_part(left), right, route)
            case c.And(parts):
                for part in parts:
                    self.formula(part, route)
            case c.Or(parts) if len(rest := [p for p in parts if not c.is_plain(p)]) == 1:
                denials = map(_negated, filter(c.is_plain, parts))
                self._assuming(c.all_of(denials), rest[0], route)
            case c.Not(body) if not c.is_plain(body):
                if not isinstance(denial := _negated(body), c.Not):
                    self.formula(denial, route)
            case c.Forall(name, body):
                self.formula(body, (*route, c.Assign(name, None)))
            case c.Exists(name, body) | c.Diamond(c.Assign(name, None), body):
                if not self._has_idle_witness(name, body, route):
                    self.formula(body, (*route, c.Assign(name, None)))
            # `[program] false` says outright that there is no run.
            case c.Box(program, post) if post != c.FALSE:
                steps, self._post = steps_of(program), post
                self._routes.explore((*route, *steps))
                if (stop := self._steps(steps, route, False)) is None:
                    self.formula(post, (*route, *steps))
                else:
                    self._note(formula, _no_run(stop, (*route, *steps)))

    def _assuming(self, premise: c.Formula, conclusion: c.Formula, route: Route) -> None:
        if conclusion == c.FALSE:
            return
        if premise == c.TRUE:
            self.formula(conclusion, route)
        elif self._routes.is_closed(route, test := c.Test(premise)):
            what = "the precondition is empty"
            if route:
                what = f"the premise {_quoted(premise)} never holds where it stands"
            text = f"{what}, so the assertion holds vacuously; look for conditions that conflict"
            self._note(premise, Hollow("no-run", 0, text))
        else:
            self.formula(conclusion, (*route, test))

    def _has_idle_witness(self, name: str, body: c.Formula, route: Route) -> bool:
        for premise, emptied in _without_conclusion(body):
            claim = c.Exists(name, emptied)
            if name in c.names_in(premise) and self._routes.proves(route, claim, True):
                repair = f"rule such values out, as in `exists {name} ({name} > 0 & ...)`"
                if emptied == c.Not(premise):
                    repair = "write `&` after the premise, and not `->`"
                text = (
                    f"`exists {name}` is met by a value that makes the premise {_quoted(premise)} "
                    f"false, whatever follows it; {repair}"
                )
                self._note(claim, Hollow("exists", 0, text))
                return True
        return False

    def _steps(self, steps: Iterable[c.Program], route: Route, in_loop: bool) -> _Stop | None:
        """Notes what is idle inside. Gives the step that no run gets past, if there is one."""
        for step in steps:
            if isinstance(step, c.Test | c.System) and self._routes.is_closed(route, step):
                return step
            if isinstance(step, c.System) and not is_large((step,)):
                self._system(step, route)
            elif isinstance(step, c.Loop):
                self._loop(step, route, in_loop)
            elif isinstance(step, c.Choice) and (stop := self._choice(step, route, in_loop)):
                return stop
            route = (*route, step)
        return None

    def _choice(self, choice: c.Choice, route: Route, in_loop: bool) -> _Stop | None:
        stops = [self._steps(statements(branch), route, in_loop) for branch in choice.parts]
        if all(stops):
            return stops[0]
        for branch, stop in zip(choice.parts, stops, strict=True):
            hollow = None
            # A branch that only tests, as a missing `else` does, loses nothing. One with no line
            # is a case of `sign` or `ite`.
            if stop and choice.line and c.bound_names(branch):
                text = f"a branch is never taken: {_why(stop, route)}"
                hollow = Hollow("branch", stop.line, text)
            self._note((branch, choice), hollow)
        return None

    def _loop(self, loop: c.Loop, route: Route, in_loop: bool) -> None:
        body, hollow = statements(loop.body), None
        if stop := self._steps(body, (*route, loop), True):
            # With no round, only the steps before the stop can bear on it.
            before = takewhile(lambda step: step is not stop, body)
            text = f"no round of the loop can run: {_why(stop, (*route, *before))}"
            hollow = Hollow("loop", stop.line, text)
        elif not in_loop:
            hollow = stopped_clock(loop)
        self._note(loop, hollow)

    def _system(self, system: c.System, route: Route) -> None:
        hollow, limited = None, c.names_in(system.domain)
        # An equation for what the domain limits says outright that it cannot move.
        is_meant = getattr(self._post, "operator", "") == "=" and c.names_in(self._post) <= limited
        if limited and not is_meant and self._routes.is_instant(route, system):
            text = (
                f"no time can pass in the system on line {system.line}: every run would leave the "
                f"domain {_quoted(system.domain)} at once; check its direction, and the start"
            )
            hollow = Hollow("time", system.line, text)
        elif is_partial(rate for _, rate in system.equations):
            from dlpost.prove.hollow.singular import cut_off

            # One such run is enough, wherever else the system stands.
            if cut := cut_off(system, route, self._post, self._routes):
                self._found[cut] = cut
        self._note(system, hollow)


def _negated(formula: c.Formula) -> c.Formula:
    match formula:
        case c.Not(body):
            return body
        case c.Diamond(program, post):
            return c.Box(program, _negated(post))
        case c.Exists(name, body):
            return c.Forall(name, _negated(body))
        case c.And(parts) if not c.is_plain(formula):
            return c.Or(tuple(map(_negated, parts)))
    return c.Not(formula)


def _without_conclusion(formula: c.Formula) -> Iterator[tuple[c.Formula, c.Formula]]:
    """Each premise inside, and the formula with `false` for what that premise leads to."""
    match formula:
        case c.Implies(left, right):
            yield left, c.Not(left)
            for premise, emptied in _without_conclusion(right):
                yield premise, c.Implies(left, emptied)
        case c.Or(parts):
            for part in filter(c.is_plain, parts):
                if isinstance(part, c.Not) or not c.is_plain(formula):
                    yield _negated(part), part
        case c.And(parts):
            # Of several parts with premises, as in a definition by cases, some are meant to fail.
            if len(rest := [part for part in parts if not isinstance(part, c.Compare)]) == 1:
                for premise, emptied in _without_conclusion(rest[0]):
                    yield premise, c.And(tuple(emptied if p is rest[0] else p for p in parts))
        case c.Forall(name, body) | c.Exists(name, body):
            for premise, emptied in _without_conclusion(body):
                yield premise, type(formula)(name, emptied)


def _quoted(formula: c.Formula) -> str:
    text = formula_text(formula)
    return f"`{text if len(text) <= _LONGEST_QUOTE else text[:_LONGEST_QUOTE] + '…'}`"


def _no_run(stop: _Stop, route: Route) -> Hollow:
    text = f"no run gets through, so the assertion holds vacuously: {_why(stop, route)}"
    if isinstance(stop, c.System) and [*map(type, route)] == [c.Test, c.System]:
        text = (
            "the precondition lies outside the domain, so the assertion holds vacuously; let runs "
            f"start inside {_quoted(stop.domain)} on line {stop.line}"
        )
    return Hollow("no-run", stop.line, text)


def _why(stop: _Stop, route: Route) -> str:
    """The cause, and the likely repair."""
    condition = condition_of(stop)
    place = f"{_quoted(condition)} on line {stop.line}"
    if isinstance(stop, c.System):
        return (
            f"the domain {place} is false whenever its system starts; start inside it, by a "
            "reset just before the system if it has a clock"
        )
    systems = (node for node in c.nodes(*route) if isinstance(node, c.System))
    limits = (
        f"see that a run can get there within {_quoted(part)} on line {system.line}"
        for system in systems
        for part in c.conjuncts(system.domain)
        if set() < c.names_in(condition).intersection(system.changing) <= c.names_in(part)
    )
    repair = next(limits, "see that the start, or a step before it, can make it true")
    return f"{place} is false whenever it is tested; {repair}"
