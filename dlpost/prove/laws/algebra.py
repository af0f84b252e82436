"""`lie` and `groebner`, which compute and claim nothing."""

from __future__ import annotations

from dlpost.algebra.groebner import Ideal
from dlpost.logic import claim as c
from dlpost.logic.assertion import Assertion
from dlpost.logic.discovery import table_for
from dlpost.logic.goal import Goals
from dlpost.logic.poly import move, ring_of, ring_symbols
from dlpost.logic.query import Groebner, Lie
from dlpost.logic.translation import Translation
from dlpost.outcome import Outcome, line
from dlpost.prove.equations import zeros_of
from dlpost.prove.workbench import OutOfScope, Workbench

_ORDERS = {"lex": "lex", "grlex": "deglex", "grevlex": "degrevlex"}


def lie(task: Lie, bench: Workbench) -> Outcome:
    assertion = Assertion(c.TRUE, task.system, c.TRUE)
    bench = bench.over(table_for([*assertion.terms, task.term], task.system.changing, True))
    goals = Goals(assertion, bench.table)
    ode, term = goals.starts().ode, goals.translation.value(task.term).poly
    if ode.rough:
        raise OutOfScope("a function of what evolves, or an input")
    for order in range(task.order):
        bench.budget.enter(f"derivative {order + 1}")
        term = ode.derivative(term)
    return Outcome("computed", term=term, lines=[line("derivative", term)])


def groebner(task: Groebner, bench: Workbench) -> Outcome:
    bench = bench.over(table_for(c.terms_in(task.equations)))
    one, equations = bench.ring.constant(1), Translation(bench.table).surely(task.equations)
    if bench.table.derived or (polys := zeros_of(equations, one)) is None:
        raise OutOfScope("`groebner` takes polynomial equations joined by & and |")
    bench.budget.enter("computing a Gröbner basis")
    ring = ring_of(symbols := ring_symbols(bench.ring), _ORDERS[task.order])
    basis = Ideal(ring, (move(poly, ring) for poly in polys), bench.budget).reduced_basis()
    ideal = tuple(move(poly, bench.ring) for poly in reversed(basis))
    lines = [line("" if i else "basis", poly) for i, poly in enumerate(ideal or [one * 0])]
    order = line("order", f"{task.order}, {' > '.join(symbols)}")
    return Outcome("computed", ideal=ideal, lines=[*lines, order])
