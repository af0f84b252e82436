"""A checked refutation, in words."""

from __future__ import annotations

from contextlib import suppress
from typing import Literal

from flint import arb, fmpq, fmpq_poly

from dlpost.kernel.arithmetic.evidence import Point
from dlpost.kernel.flows.enclosure import Flow, Signs, State, precision, sign_on
from dlpost.kernel.flows.refutation import Run, durations_of
from dlpost.kernel.flows.run_evidence import Course, Refutation, Stepping
from dlpost.kernel.flows.start import Start
from dlpost.kernel.rejection import Rejected
from dlpost.logic.claim_text import term_text
from dlpost.logic.formula import FALSE, Formula, atoms, facts, symbols_in, truth
from dlpost.logic.goal import Goal
from dlpost.logic.names import is_name
from dlpost.logic.poly import Poly, read_number, ring_of, show, variable
from dlpost.logic.symbols import term_of
from dlpost.logic.term import Term
from dlpost.logic.text import part_text, sides
from dlpost.numeric.numbers import number_text
from dlpost.outcome import Counterexample, Line, Part, line
from dlpost.prove.falsify.origins import approximate

_LONGEST_VALUE, _MOST_SHOWN = 100, 8


def describe(
    goal: Goal, index: int, refutation: Refutation
) -> tuple[Counterexample, list[Line], fmpq]:
    """Also the time at which the run has the counterexample's `state`, if need be nearly."""
    run = Run(goal, refutation)
    start, point, ring = run.start, run.start.point, goal.table.ring
    names = [symbol.name for symbol in goal.table.symbols if symbol.name in start.known]
    variables = {x: variable(ring, x) for x in names if is_name(x)}
    approximations = approximate(goal.table, refutation.start)
    initial = {x: _exact(start, poly) for x, poly in variables.items()}
    shown = [_shown(x, start, approximations[x]) for x in variables if x not in run.inputs]
    signals = {d: [("0", initial[d])] for d in variables if d in run.inputs}
    times, state, time = (fmpq(0), fmpq(0)), dict[str, float](), fmpq(0)
    parts: list[Part]
    when: Literal["start", "immediately", "later", "crossing"]
    if (stepping := refutation.stepping) is not None:
        course = Course(stepping) if isinstance(stepping, Stepping) else stepping
        durations = durations_of(course)
        for step, name, value in course.switches:
            signals[name].append((str(sum(durations[:step], fmpq(0))), _exact(start, value)))
        time = end = sum(durations, fmpq(0))
        with precision(course.stepping.precision):
            *_, (before, tube, last) = run.steps(course)
            if (surface := refutation.crossing) is None:
                fails = _failing(goal.post, run.signs_in(last))
            else:
                fails = _failing(goal.post, run.signs_on(surface, run.signs_in(tube)))
                last, elapsed = _on_surface(run, before, durations[-1], surface)
                time += elapsed - durations[-1]
        moving = (x for x, _ in goal.ode.equations if is_name(x))
        state = {x: 0.0 if last[x].contains(0) else float(last[x]) for x in moving}
        evidence = f" ({len(durations)} validated Taylor step{'s' * (len(durations) > 1)})"
        if surface is None:
            times, when = (end, end), "later"
            parts = [f"at time {_decimal(end)}, ", *_is_false(fails), evidence]
        else:
            times, when = (end - durations[-1], end), "crossing"
            between = f"between times {_decimal(times[0])} and {_decimal(end)} the run meets "
            parts = [between, surface, " = 0, where ", *_is_false(fails), evidence]
    elif refutation.order == 0:
        fails, when = _failing(goal.post, start.sign), "start"
        if goal.ode.equations and fails == FALSE:
            parts = ["a run starts there, and the postcondition allows none"]
        else:
            parts = [*_is_false(fails), " already at the start" if goal.ode.equations else " there"]
    else:
        fails, when = _failing(goal.post, run.sign_at_once), "immediately"
        parts = ["the run leaves ", fails, " at once", *_first_derivative(run, fails)]
    values = {x: start.value(poly) for x, poly in variables.items()}
    counterexample = Counterexample(
        goal=index,
        initial=initial,
        approximate={x: value for x, value in approximations.items() if x in goal.symbols},
        when=when,
        times=(str(times[0]), str(times[1])),
        fails=fails,
        description="".join(map(part_text, parts)),
        coordinates={x: tuple(map(str, v.coeffs())) for x, v in values.items() if v is not None},
        minimal=tuple(map(str, point.minimal)),
        bracket=(str(point.low), str(point.high)),
        terms={x: _term(start, variables[x]) for x, value in values.items() if value is None},
        state=state,
        signals={name: tuple(pieces) for name, pieces in signals.items()},
    )
    lines = [line("from" if goal.ode.equations else "at", ", ".join(shown))] if shown else []
    lines += [line("input", _signal(name, pieces)) for name, pieces in signals.items()]
    lines.append(line("failure", *parts))
    read = goal.table.closed(symbols_in(fails))
    listed = [x for x in state if x in read or len(state) <= _MOST_SHOWN]
    if listed:
        lines.append(line("state", ", ".join(f"{x} = {state[x]:.6g}" for x in listed)))
    return counterexample, lines, time


def _is_false(fails: Formula) -> list[Part]:
    return ["the postcondition fails"] if fails == FALSE else [fails, " is false"]


def _exact(start: Start, poly: Poly) -> str:
    if (value := start.value(poly)) is None:
        return term_text(_term(start, poly))
    text, table = exact_text(value, start.point), start.table
    # A root that the claim itself spells is shorter than its form in a large field.
    constants = (x for x, own in table.inside.items() if not own and x in start.known)
    same = (x for x in constants if start.value(variable(table.ring, x)) == value)
    return min([text, *(term_text(table.meanings[x]) for x in same)], key=len)


def _term(start: Start, poly: Poly) -> Term:
    return term_of(start.reduced(poly), start.table.meanings)


def _shown(name: str, start: Start, approximation: float) -> str:
    poly = variable(start.table.ring, name)
    value = start.value(poly)
    is_rational = value is not None and value.degree() < 1
    text = number_text(value[0]) if value is not None and is_rational else _exact(start, poly)
    return f"{name} = {text if len(text) <= _LONGEST_VALUE else f'{approximation:.12g}...'}"


def _signal(name: str, pieces: list[tuple[str, str]]) -> str:
    if len(pieces) == 1:
        return f"{name} = {pieces[0][1]} throughout"
    later = (
        f"{value} from time {_decimal(read_number(time))}" for time, value in pieces[1:_MOST_SHOWN]
    )
    more = len(pieces) - _MOST_SHOWN
    rest = [f"and {more} more switch{'es' * (more > 1)}"] if more > 0 else []
    return ", ".join([f"{name} = {pieces[0][1]} at first", *later, *rest])


def _decimal(value: fmpq) -> str:
    return f"{float(value):.10g}"


def _failing(post: Formula, signs: Signs) -> Formula:
    return next((part for part in facts(post) if truth(part, signs) is False), post)


def _on_surface(run: Run, state: State, duration: fmpq, surface: Poly) -> tuple[State, fmpq]:
    """A box around the place where the step meets the surface, and the time, by bisection."""
    flow, tube, time = Flow(run.goal.ode, state.keys(), 8, run.goal.table), state, fmpq(0)
    for _ in range(30):
        duration /= 2
        with suppress(Rejected):
            tube, middle = flow.step(state, duration)
            if sign_on(middle)(surface) == sign_on(state)(surface):
                state, time = middle, time + duration
    return {x: arb(value.mid(), 4 * value.rad()) for x, value in tube.items()}, time


def _first_derivative(run: Run, fails: Formula) -> list[Part]:
    for atom in atoms(fails):
        left, _, right = sides(atom)
        poly = left - right
        if run.start.sign(poly) == 0 and (leading := run.leading_derivative(poly)) is not None:
            derivative: Poly | None = poly
            order = 0
            while derivative is not None and derivative != leading:
                derivative, order = run.derivative(derivative, run.start.sign), order + 1
            if len(value := _exact(run.start, leading)) > _LONGEST_VALUE:
                value = "positive" if run.start.sign(leading) == 1 else "negative"
            elif order <= 3:
                shown: list[Part] = [poly] if is_name(show(poly)) else ["(", poly, ")"]
                return [": ", *shown, "'" * order + f" = {value} there"]
            return [f": derivative {order} of ", poly, f" is {value} there"]
    return []


def exact_text(value: fmpq_poly, point: Point) -> str:
    """A rational, an expression in a square root, or a root named by its polynomial and place."""
    if value.degree() < 1:
        return str(value[0])
    if len(point.minimal) == 3:
        c, b, a = point.minimal
        sign = 1 if point.low + point.high > -b / a else -1
        rational = value[0] - value[1] * b / (2 * a)
        square = value[1] ** 2 * (b * b - 4 * a * c) / (4 * a * a)
        minus = (value[1] > 0) != (sign > 0)
        lead = f"{rational} {'-' if minus else '+'} " if rational else "-" if minus else ""
        return f"{lead}sqrt({square})"
    minimal, own = (
        show(ring_of(["z"]).from_dict({(i,): c for i, c in enumerate(coefficients)}))
        for coefficients in (point.minimal, value.coeffs())
    )
    return own.replace("z", f"root({minimal}, near {float(point.low):.15g})")
