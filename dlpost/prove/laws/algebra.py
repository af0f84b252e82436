"""`lie` and `groebner`, which compute and claim nothing."""

from __future__ import annotations

from dlpost.algebra.bases import reduced_basis
from dlpost.logic import claim as c
from dlpost.logic.discovery import table_for
from dlpost.logic.poly import move, ring_of, ring_symbols, symbols_of
from dlpost.logic.query import Groebner, Lie
from dlpost.logic.translation import Translation
from dlpost.outcome import Outcome, line
from dlpost.prove.equations import zeros_of
from dlpost.prove.laws.assumed import Setting, assumed_lines, smoothed
from dlpost.prove.laws.relations import Relations
from dlpost.prove.workbench import OutOfScope, Workbench

_ORDERS = {"lex": "lex", "grlex": "deglex", "grevlex": "degrevlex"}


def lie(task: Lie, bench: Workbench) -> Outcome:
    setting = Setting(bench, c.TRUE, task.system, [task.term])
    table, term = setting.table, setting.poly(task.term)
    ode, relations, derived = (
        smoothed(table, setting.ode),
        Relations(table, bench.budget),
        set[str](),
    )
    for order in range(task.order):
        bench.budget.enter(f"derivative {order + 1}")
        names = symbols_of(term)
        if rough := sorted(ode.rough.intersection(names)):
            problem = f"{rough[0]} may have no derivative, as an input or at a kink"
            raise OutOfScope(f"{problem}; write the case that you mean, or lower the order")
        derived.update(names)
        term = relations.simplified(ode.derivative(term))
    assumed = setting.assuming([task.term], derived).conditions
    lines = [line("derivative", bench.term(term) if table.derived else term)]
    return Outcome("computed", term=term, assumptions=assumed, lines=lines + assumed_lines(assumed))


def groebner(task: Groebner, bench: Workbench) -> Outcome:
    bench = bench.over(table_for(c.terms_in(task.equations)))
    one, equations = bench.ring.constant(1), Translation(bench.table).surely(task.equations)
    if bench.table.derived or (polys := zeros_of(equations, one)) is None:
        raise OutOfScope("`groebner` takes polynomial equations joined by & and |")
    bench.budget.enter("computing a Gröbner basis")
    ring = ring_of(symbols := ring_symbols(bench.ring), _ORDERS[task.order])
    basis = reduced_basis(ring, polys, bench.budget)
    ideal = tuple(move(poly, bench.ring) for poly in reversed(basis))
    lines = [line("" if i else "basis", poly) for i, poly in enumerate(ideal or [one * 0])]
    order = line("order", f"{task.order}, {' > '.join(symbols)}")
    return Outcome("computed", ideal=ideal, lines=[*lines, order])
