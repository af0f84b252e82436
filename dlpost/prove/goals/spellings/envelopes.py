"""Exponential stability: the squared distance stays below an envelope that decays.

The envelope is a term such as `K*old(N)*exp(-r*t)`, or a variable with `e' = -r*e`. A quadratic
function V gives the gain, the rate and the radius, and `V <= a*envelope` is then an invariant.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from flint import fmpq

from dlpost.kernel.programs.sequent import statements
from dlpost.logic import claim as c
from dlpost.logic import term as t
from dlpost.logic.dependence import reachable
from dlpost.logic.rewriting import rebuilt
from dlpost.logic.term import minus
from dlpost.outcome import Outcome, line
from dlpost.prove.explain.outline import describe_proof
from dlpost.prove.goals.long_run.functions.forms import slope
from dlpost.prove.goals.long_run.functions.linear import by_numbers
from dlpost.prove.goals.long_run.functions.problem import Problem
from dlpost.prove.goals.long_run.shapes import Ball
from dlpost.prove.goals.programs.effort import EFFORTS
from dlpost.prove.goals.programs.obligations import Facts, Obligations
from dlpost.prove.goals.programs.prover import Prover
from dlpost.prove.goals.spellings.outline import Outline
from dlpost.prove.workbench import Workbench

_SIZES = tuple(fmpq(1, 8**power) for power in range(7))


def by_envelope(claim: c.Formula, outline: Outline, ball: Ball, bench: Workbench) -> Outcome | None:
    for guided in _guided(claim, outline, ball, bench):
        prover = Prover(guided, (), bench)
        if plan := prover.attempt(EFFORTS[0]) or prover.attempt(EFFORTS[2]):
            outcome = bench.certify("proved", claim, prover.evidence(plan))
            chosen = (x for x in c.nodes(guided) if isinstance(x, c.Exists))
            values = (c.Compare(t.Variable(x.name), "=", x.values[0]) for x in chosen)
            outcome.lines = [line("with", c.all_of(values))]
            return describe_proof(outcome, plan, prover)
    return None


def _guided(
    claim: c.Formula, outline: Outline, ball: Ball, bench: Workbench
) -> Iterator[c.Formula]:
    """The claim with a value for each constant that is asked for, and with its invariants."""
    [(_, program)], [envelope] = outline.modalities, ball.limits
    if not isinstance(system := statements(program)[-1], c.System):
        return
    every = dict(system.equations)
    read = reachable(t.variables(*ball.gaps), lambda x: t.variables(every.get(x, t.ZERO)))
    rates = {x: rate for x, rate in every.items() if x in read}
    stated = (f for layer in outline.layers if layer.kind == "given" for f in layer.parts)
    given = [f for f in stated if c.names_in(f).isdisjoint(outline.changing)]
    own, obligations = replace(system, equations=tuple(rates.items())), Obligations(bench, claim)
    problem = Problem(obligations, own, ball.gaps, tuple(given), (), len(ball.gaps))
    if problem.others or not rates or not (candidate := next(by_numbers(problem), None)):
        return
    function, size = problem.in_state(candidate.function), problem.in_state(problem.size)
    loss = t.Negative(slope(function, rates) or t.ZERO)

    def share(large: t.Term, small: t.Term, *known: c.Formula) -> fmpq | None:
        for number in _SIZES:
            excess = c.Compare(minus(large, t.Product((t.rational(number), small))), ">=", t.ZERO)
            if Facts(obligations, [*given, *known], [excess]).follows(excess, 2):
                return number
        return None

    if not (low := share(function, size)) or not (high := share(size, function)):
        return
    calls = (x for x in t.subterms(envelope) if isinstance(x, t.Call))
    paces = t.variables(*calls, *(rate for _, rate in system.equations))
    for level in _SIZES if outline.starts else _SIZES[:1]:
        walls = [c.Compare(function, "<=", t.rational(level))] if outline.starts else []
        if not (rate := share(loss, function, *walls)):
            continue
        below = c.Compare(t.Product((t.rational(1 / low), function)), "<=", envelope)
        values = dict.fromkeys(paces, rate / 2) | dict.fromkeys(outline.starts, level * high / 4)
        yield _annotated(claim, values, 1 / (low * high), (*walls, below))
        return


def _annotated(
    claim: c.Formula, values: dict[str, fmpq], gain: fmpq, hints: tuple[c.Formula, ...]
) -> c.Formula:
    def change(_: c.Node, node: Any) -> Any:
        if isinstance(node, c.Exists):
            return replace(node, values=(t.rational(values.get(node.name, gain)),))
        return replace(node, hints=hints) if isinstance(node, c.System) else node

    return rebuilt(claim, change)
