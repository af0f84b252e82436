"""A checked path in words: its start, its steps, and what fails."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import cache

from flint import arb, fmpq, fmpq_poly

from dlpost.kernel.arithmetic.evidence import Point
from dlpost.kernel.flows.enclosure import precision
from dlpost.kernel.programs.course import Aside, Courses, Fork, Motion, Need, Repeat, Set
from dlpost.kernel.programs.path_evidence import Root
from dlpost.kernel.programs.reals import Real
from dlpost.kernel.programs.sequent import Scope
from dlpost.kernel.programs.valuation import ZERO, Valuation
from dlpost.kernel.rejection import Rejected
from dlpost.logic import claim as c
from dlpost.logic.claim_text import formula_text, program_text
from dlpost.logic.discovery import reading_order
from dlpost.logic.poly import read_number, show
from dlpost.logic.text import part_text
from dlpost.numeric.simulate.interpreter import Interpreter, Move
from dlpost.numeric.simulate.lookahead import operations
from dlpost.numeric.simulate.sampling import timeline
from dlpost.outcome import Counterexample, Deduction, Line, Part, Quantity, Step, StepKind, line
from dlpost.prove.falsify.description import exact_text
from dlpost.prove.falsify.paths.exact import ExactRun, Visit, middle
from dlpost.prove.falsify.paths.unrolling import Picks, Skeleton

_LONGEST_EXACT, _MOST_SHOWN = 200, 12
_ACTIONS = {"assignment": "{}", "value": "{} := {}", "system": "{} for {}"}


def account(run: ExactRun, interpreter: Interpreter) -> tuple[Counterexample, list[Line]]:
    names, count = sorted(interpreter.courses.names, key=reading_order), len(run.path.start)
    with precision(run.path.precision):
        start = {x: run.visits[count - 1].state.symbol(x) if count else ZERO for x in names}
        given = {x: _quantity(value) for x, value in start.items()}
        steps = tuple(_steps(run.visits[count:], names))
        last = next((v for v in reversed(run.visits) if isinstance(v.move.operation, Need)), None)
        fails = _failing(last, interpreter)
        state = {x: _quantity(last.state.symbol(x)).value for x in names} if last else {}
        durations = (v.amount for v in run.visits if isinstance(v.move.operation, Motion))
        earliest, latest = _bracket(sum(durations, ZERO))
        point = _point(list(start.values()))
    initial = {x: str(quantity) for x, quantity in given.items()}
    for name, amount in run.path.start:
        if isinstance(amount, Root) and given[name].exact is None:
            initial[name] = f"root({show(amount.zero)}, near {name} = {initial[name]})"
    systems = (step.source for step in operations(interpreter.course) if isinstance(step, Motion))
    inputs = {name for system in systems for name, _, _ in system.inputs}
    parts: list[Part] = [fails, " is false " + ("after the last step" if steps else "at the start")]
    field, end = point or Point(()), run.visits[-1].move
    counterexample = Counterexample(
        goal=0,
        initial=initial,
        approximate={x: quantity.value for x, quantity in given.items()},
        when="start" if not steps else "later" if earliest == latest else "crossing",
        times=(str(earliest), str(latest)),
        fails=fails,
        description="".join(map(part_text, parts)),
        coordinates={
            x: tuple(map(str, _coefficients(value)))
            for x, value in start.items()
            if point is not None or value.rational is not None
        },
        minimal=tuple(map(str, field.minimal)),
        bracket=(str(field.low), str(field.high)),
        signals={
            name: tuple((str(s.time), str(s.amount)) for s in steps if s.statement == name)
            for name in sorted(inputs)
        },
        state={name: value for name, value in state.items() if math.isfinite(value)},
        path=steps,
        timeline=timeline(interpreter, end, names) if end.exact is None else None,
    )
    shown = ", ".join(f"{x} = {initial[x]}" for x in interpreter.free)
    return counterexample, [*([line("from", shown)] if shown else []), line("failure", *parts)]


def with_path(found: Counterexample, time: fmpq, claim: c.Formula, way: Skeleton) -> Counterexample:
    """The counterexample of a slice, with the steps that the claim's programs take on its way.

    They end early where a term has no value, as it may in a run that fails at once.
    """
    courses, names = Courses(claim), sorted(c.names_in(claim), key=reading_order)
    (picks := Picks(courses.names, way)).run(courses.showing(claim, False), Scope({}))

    def at_start(name: str) -> Real:
        if name in found.terms or len(exact := found.coordinates.get(name, ())) > 1:
            return Real.within(arb(found.approximate[name]))
        return Real.of(read_number(exact[0]) if exact else 0)

    state = start = Valuation(courses.table, {x: at_start(x) for x in names})
    visits, outer, versions = [], [], iter(picks.amounts)
    with suppress(Rejected), precision(64):
        for operation, branch in way:
            amount = ZERO
            match operation:
                case Set(name, value):
                    amount = at_start(next(versions).name) if value is None else state.value(value)
                    state = state.setting({name: amount})
                case Motion(ode) if branch and time and picks.system:
                    amount = Real.within(arb(time)) if found.when == "crossing" else Real.of(time)
                    pairs = zip(ode.equations, picks.system.equations, strict=True)
                    ends = {x: found.state[own] for (x, _), (own, _) in pairs if own in found.state}
                    state = state.setting({x: Real.within(arb(end)) for x, end in ends.items()})
                case Aside(_, is_modality) if branch:
                    outer.append(state)
                    state = state.entering() if is_modality else state
                case Aside():
                    state = outer.pop()
            visits.append(Visit(Move(None, operation, [], branch), amount, state, None))
    return replace(
        found,
        initial=dict.fromkeys(names, "0") | found.initial,
        approximate={x: _quantity(start.symbol(x)).value for x in names},
        coordinates={x: () for x in names if x not in found.terms} | found.coordinates,
        path=tuple(_steps(visits, names)),
    )


def witness(run: ExactRun, interpreter: Interpreter, fixed: int) -> tuple[Deduction, ...]:
    """The run in words. Its first `fixed` moves only make the start."""
    names = sorted(interpreter.courses.names, key=reading_order)
    with precision(run.path.precision):
        steps = [s for s in _steps(run.visits[fixed:], names) if s.kind in _ACTIONS]
    texts = [_ACTIONS[s.kind].format(s.statement.removesuffix(" := *"), s.amount) for s in steps]
    if len(texts) > _MOST_SHOWN:
        texts[_MOST_SHOWN - 2 : -1] = [f"and {len(texts) - _MOST_SHOWN + 1} more steps, then"]
    return (
        *(Deduction("next" if i else "run", (s,)) for i, s in enumerate(texts)),
        Deduction("arrives"),
    )


def _failing(last: Visit | None, interpreter: Interpreter) -> c.Formula:
    """The first conjunct that is false, of the formula that the run tests last."""
    if last is None or not isinstance(need := last.move.operation, Need):
        return c.FALSE
    formula = need.source.body if isinstance(need.source, c.Not) else c.Not(need.source)
    for part in c.conjuncts(formula):
        if last.state.satisfies(interpreter.courses.translation.surely(c.Not(part))):
            return part
    return formula


def _steps(visits: list[Visit], names: list[str]) -> Iterator[Step]:
    time, rounds, quantity = ZERO, dict[Repeat, int](), cache(_quantity)
    for visit in visits:
        index, amount = int(visit.move.amount), visit.amount
        kind: StepKind
        match operation := visit.move.operation:
            case Set(name, value, source):
                kind = "value" if value is None else "assignment"
                text = program_text(source) if isinstance(source, c.Assign) else name
            case Motion(_, source):
                kind, text, time = "system", program_text(source, False), time + amount
            case Fork(_, c.Choice() | c.If() as source):
                kind, text, amount = "choice", _branch_text(source, index), Real.of(index + 1)
            case Repeat(_, c.Loop() | c.While() as source):
                rounds[operation] = (rounds.get(operation, 0) + 1) * index
                if not index:
                    continue
                kind, text, amount = "round", "", Real.of(rounds[operation])
            case _:
                continue
        state = {name: quantity(visit.state.symbol(name)) for name in names}
        yield Step(kind, text, getattr(source, "line", 0), quantity(amount), quantity(time), state)


def _branch_text(source: c.Choice | c.If, index: int) -> str:
    if isinstance(source, c.Choice):
        return program_text(source.parts[index], False)
    return f"if ({formula_text(source.condition)})" + (" else" if index else "")


def _bracket(number: Real) -> tuple[fmpq, fmpq]:
    if (exact := number.rational) is not None:
        return exact, exact
    scale = 10**9
    low, high = middle(number.enclosure.lower()), middle(number.enclosure.upper())
    return fmpq((low * scale).floor(), scale), fmpq((high * scale).ceil(), scale)


def _coefficients(number: Real) -> list[fmpq]:
    terms = {int(sum(exponents)): value for exponents, value in number.poly.terms()}
    return [terms.get(power, fmpq(0)) for power in range(max(terms, default=-1) + 1)]


def _point(numbers: list[Real]) -> Point | None:
    """The number field that holds them all, if one unknown with a rational equation spans it."""
    unknowns = {unknown for number in numbers for unknown in number.unknowns}
    if len(unknowns) != 1:
        return None if unknowns else Point(())
    [unknown] = unknowns
    if not unknown.zeros or unknown.zeros[0].unknowns != (unknown,):
        return None
    low, high = middle(unknown.enclosure.lower()), middle(unknown.enclosure.upper())
    return Point((), tuple(_coefficients(unknown.zeros[0])), low, high)


def _quantity(number: Real) -> Quantity:
    if number.sign() == 0:
        return Quantity(0.0, "0")
    point = _point([number])
    text = "" if point is None else exact_text(fmpq_poly(_coefficients(number)), point)
    value = float(number.enclosure.mid())
    # Past the range of floats, only the exact text says anything.
    is_shown = len(text) <= _LONGEST_EXACT or not value or math.isinf(value)
    return Quantity(value, text if text and is_shown else None)
