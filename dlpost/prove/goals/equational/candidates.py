"""Equations that seem to hold at the head of a loop, for the search for invariants.

They are those that `post` uses: the equations that are wanted at the end, taken back through the
program, and the laws of sampled runs.
"""

from __future__ import annotations

from collections.abc import Collection, Sequence
from math import comb

from dlpost.kernel.programs.course import Need
from dlpost.logic import claim as c
from dlpost.logic import term as t
from dlpost.logic.discovery import reading_order
from dlpost.logic.poly import Poly, normalised, variable
from dlpost.logic.rewriting import has_old
from dlpost.logic.symbols import Table, term_of
from dlpost.numeric.simulate.lookahead import operations
from dlpost.prove.goals.equational.backward import Backward, Demand
from dlpost.prove.goals.equational.observation import Observer
from dlpost.prove.workbench import Workbench

_MOST_PRODUCTS, _MOST_LAWS, _LONGEST_LAW = 350, 16, 40
_WORK = 0.4


def needed_equations(
    pre: c.Formula, steps: Sequence[c.Program], wanted: Sequence[c.Formula], bench: Workbench
) -> list[c.Formula]:
    """What the equations that are wanted after the steps ask of the head of the first, a loop.

    For `{d := 2*d; p := 2*p}*; {r := r - d; q := q + p}*` and `A = q*B + r`, one is `d = p*B`.
    Beside tests, which may make up for an equation, those that sampled runs violate are left out.
    """
    found, equations = list[c.Formula](), list[c.Compare]()
    for part in (part for formula in wanted for part in c.conjuncts(formula)):
        if isinstance(part, c.Box):
            found += needed_equations(pre, [*steps, part.program], [part.post], bench)
        elif isinstance(part, c.Compare) and part.operator == "=":
            equations.append(part)
    program, terms = c.Sequence(tuple(steps)), list(c.terms_in(*equations))
    recalls = has_old(program) or any(map(has_old, equations))
    if not equations or recalls or not _has_plain_tests(program):
        return found
    with bench.budget.allowing(_WORK):
        observer = Observer(pre, program, terms, bench.budget)
        table, value = observer.courses.table, observer.courses.translation.value
        polys = (value(f.left).poly - value(f.right).poly for f in equations)
        has_tests = any(isinstance(step, Need) for step in operations(observer.course))
        backward = Backward(
            table, bench.budget, observer.vanishes if has_tests else lambda *_: True
        )
        backward.before(observer.course, [Demand(normalised(poly), 0) for poly in polys if poly])
        found += _equations(backward.invariants.get(observer.course[0], []), table)
    return found


def loop_laws(
    pre: c.Formula,
    loop: c.Loop,
    degree: int,
    bench: Workbench,
    names: Collection[str] | None = None,
) -> list[c.Formula]:
    """Unproved laws of the runs from `pre`, the simplest first, or none if they take much work.

    The degree is lowered if there are many names.
    """
    if not _has_plain_tests(loop):
        return []
    own = c.names_in(pre, loop)
    ordered = sorted(own if names is None else own.intersection(names), key=reading_order)
    while degree > 1 and comb(len(ordered) + degree, degree) > _MOST_PRODUCTS:
        degree -= 1
    with bench.budget.allowing(_WORK):
        observer = Observer(pre, loop, (), bench.budget)
        terms = [variable(observer.courses.table.ring, name) for name in ordered]
        laws = observer.laws(observer.loops[0], terms, degree).new
        return _equations(laws, observer.courses.table)
    return []


def _has_plain_tests(program: c.Program) -> bool:
    return all(c.is_plain(getattr(node, "condition", c.TRUE)) for node in c.nodes(program))


def _equations(laws: list[Poly], table: Table) -> list[c.Formula]:
    short = [law for law in laws if not law.is_constant() and len(law) <= _LONGEST_LAW]
    return [c.Compare(term_of(law, table.meanings), "=", t.ZERO) for law in short[:_MOST_LAWS]]
