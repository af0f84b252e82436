"""A checked refutation, in words."""

from __future__ import annotations

from flint import fmpq, fmpq_poly

from dlpost.kernel.arithmetic.evidence import Point
from dlpost.kernel.flows.enclosure import Flow, precision
from dlpost.kernel.flows.refutation import Run, Signs
from dlpost.kernel.flows.run_evidence import Refutation
from dlpost.logic.formula import Formula, atoms, facts, truth
from dlpost.logic.goal import Goal
from dlpost.logic.names import is_name
from dlpost.logic.poly import ring_of, show
from dlpost.logic.text import part_text, sides
from dlpost.outcome import Counterexample, Line, Part, line
from dlpost.real.points import approximately


def describe(goal: Goal, index: int, refutation: Refutation) -> tuple[Counterexample, list[Line]]:
    run, point = Run(goal, refutation), refutation.start
    values = {x: value for x, value in run.start.values.items() if is_name(x)}
    initial = {x: exact_text(value, point) for x, value in values.items()}
    start = ", ".join(f"{x} = {text}" for x, text in initial.items())
    times = fmpq(0), fmpq(0)
    parts: list[Part]
    if (stepping := refutation.stepping) is not None:
        end = sum(stepping.durations, fmpq(0))
        fails = _failing_later(run, refutation)
        evidence = f" ({len(stepping.durations)} validated Taylor steps)"
        if refutation.crossing is None:
            times, parts = (end, end), [f"at time {_decimal(end)} ", fails, " is false" + evidence]
        else:
            times = end - stepping.durations[-1], end
            between = f"between times {_decimal(times[0])} and {_decimal(end)} the run meets "
            parts = [between, refutation.crossing, " = 0, where ", fails, " is false" + evidence]
    elif refutation.order == 0:
        fails = _failing(goal.post, run.start.sign)
        parts = [
            fails,
            " is false already at the start" if goal.ode.equations else " is false there",
        ]
    else:
        fails = _failing(goal.post, run.sign_at_once)
        parts = ["the run leaves ", fails, " at once", *_first_derivative(run, fails, point)]
    counterexample = Counterexample(
        goal=index,
        initial=initial,
        approximate=approximately(point),
        when=("crossing" if refutation.crossing is not None else "later")
        if stepping
        else ("immediately" if refutation.order else "start"),
        times=(str(times[0]), str(times[1])),
        fails=fails,
        description="".join(map(part_text, parts)),
        coordinates={x: tuple(map(str, value.coeffs())) for x, value in values.items()},
        minimal=tuple(map(str, point.minimal)),
        bracket=(str(point.low), str(point.high)),
    )
    label = "from" if goal.ode.equations else "at"
    return counterexample, [*([line(label, start)] if start else []), line("failure", *parts)]


def _decimal(value: fmpq) -> str:
    return f"{float(value):.10g}"


def _failing(post: Formula, signs: Signs) -> Formula:
    return next((part for part in facts(post) if truth(part, signs) is False), post)


def _failing_later(run: Run, refutation: Refutation) -> Formula:
    post, stepping = run.goal.post, refutation.stepping
    if len(facts(post)) == 1 or stepping is None:
        return post
    with precision(stepping.precision):
        tube = state = run.initial_state(stepping.precision)
        flow = Flow(run.goal.ode, state.keys(), stepping.order)
        for duration in stepping.durations:
            tube, state = flow.step(state, duration)
        if refutation.crossing is None:
            return _failing(post, run.signs_in(state))
        return _failing(post, run.signs_on(refutation.crossing, run.signs_in(tube)))


def _first_derivative(run: Run, fails: Formula, point: Point) -> list[Part]:
    for atom in atoms(fails):
        left, _, right = sides(atom)
        poly = derivative = left - right
        if run.start.sign(poly) == 0 and (leading := run.leading_derivative(poly)) is not None:
            order = 0
            while derivative != leading:
                derivative, order = run.goal.ode.derivative(derivative), order + 1
            value = exact_text(run.start.value(leading), point)
            if order <= 3:
                return [": (", poly, ")" + "'" * order + f" = {value} there"]
            return [f": derivative {order} of ", poly, f" is {value} there"]
    return []


def exact_text(value: fmpq_poly, point: Point) -> str:
    """A rational, an expression in a square root, or a root named by its polynomial and place."""
    if value.degree() < 1:
        return str(value[0])
    if len(point.minimal) == 3:
        c, b, a = point.minimal
        sign = 1 if point.low + point.high > -b / a else -1
        rational, square = (
            value[0] - value[1] * b / (2 * a),
            value[1] ** 2 * (b * b - 4 * a * c) / (4 * a * a),
        )
        minus = (value[1] > 0) != (sign > 0)
        lead = f"{rational} {'-' if minus else '+'} " if rational else "-" if minus else ""
        return f"{lead}sqrt({square})"
    ring = ring_of(["root"])

    def written(coefficients: list[fmpq]) -> str:
        return show(ring.from_dict({(i,): c for i, c in enumerate(coefficients)}))

    place = (
        f"root({written(list(point.minimal)).replace('root', 'z')}, near {float(point.low):.15g})"
    )
    return written(value.coeffs()).replace("root", place)
