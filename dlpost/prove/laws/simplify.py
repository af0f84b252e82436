"""`simplify`: fewer, smaller equations for the same real set."""

from __future__ import annotations

from dlpost.algebra.substitution import Substitution
from dlpost.kernel.certificate import Proofs
from dlpost.kernel.flows.context import Context
from dlpost.kernel.flows.evidence import Proof, Weakening
from dlpost.logic import claim as c
from dlpost.logic.assertion import STILL, Assertion
from dlpost.logic.formula import ODE, TRUE, Atom, Formula, Iff, facts, symbols_in, vanish
from dlpost.logic.poly import (
    Poly,
    degree_of,
    distinct,
    normalised,
    product,
    variable,
)
from dlpost.logic.query import Simplify
from dlpost.outcome import Outcome, line
from dlpost.prove.equations import zeros_of
from dlpost.prove.laws.templates.finder import LawFinder
from dlpost.prove.preparation import Prepared
from dlpost.prove.workbench import GaveUp, OutOfScope, Workbench
from dlpost.real.prover import ALGEBRAIC, LIGHT, NORMAL


def simplify(task: Simplify, bench: Workbench) -> Outcome:
    prepared = Prepared(bench, Assertion(c.TRUE, STILL, task.equations))
    bench, equations = prepared.bench, prepared.goal.post
    polys = zeros_of(equations, bench.ring.constant(1))
    if polys is None or bench.table.derived:
        raise OutOfScope("`simplify` takes polynomial equations joined by & and |")
    first = _simplified(bench, distinct(normalised(poly) for poly in polys if poly))
    linear = [poly for poly in _linear_consequences(bench, vanish(first)) if poly not in first]
    for result in [_simplified(bench, linear + first)] * bool(linear) + [first]:
        claim = Iff(equations, vanish(result))
        if (proof := bench.real.implies((), claim, NORMAL.with_solver(5))) is not None:
            break
    else:
        raise GaveUp("the simpler equations were not shown to have the same real solutions")
    leaf = prepared.leaf(Proof((), Weakening(proof)))
    stated = c.Iff(task.equations, bench.vanishing(result))
    outcome = bench.certify("computed", stated, Proofs((leaf,)))
    outcome.ideal = tuple(result)
    formulas: list[Formula] = [Atom(poly, "=") for poly in result]
    shown = enumerate(formulas or [TRUE])
    outcome.lines = [line("" if index else "equations", formula) for index, formula in shown]
    return outcome


def _linear_consequences(bench: Workbench, equations: Formula) -> list[Poly]:
    """The linear equations that hold on the real set, such as x = 0 on x^2 + y^2 = 0."""
    starting = Context(bench.table, ODE(()), tuple(facts(equations)), ())
    terms = [variable(bench.ring, symbol) for symbol in sorted(symbols_in(equations))]
    laws = LawFinder(bench, starting, terms, 1).by_sampling(LIGHT)
    return laws.generating if laws else []


def _size(poly: Poly) -> tuple[int, int]:
    return len(poly) + degree_of(poly), len(poly)


def _simplified(bench: Workbench, polys: list[Poly]) -> list[Poly]:
    """Take the equations from the smallest up, then try each again in the light of all others."""
    kept: list[Poly] = []
    for poly in sorted(distinct(polys), key=_size):
        kept += _given(bench, kept, poly)
    for poly in reversed(list(kept)):
        index = kept.index(poly)
        kept[index : index + 1] = _given(bench, kept[:index] + kept[index + 1 :], poly)
    return sorted(kept, key=_size)


def _given(bench: Workbench, others: list[Poly], poly: Poly) -> list[Poly]:
    """A smaller equation, or none, that says the same as `poly = 0` where the others hold."""
    known = facts(vanish(others))

    def follows(candidate: Poly, relation: str) -> bool:
        atom = Atom(candidate, "=" if relation == "=" else "!=")
        return bench.real.implies(known, atom, ALGEBRAIC) is not None

    if follows(poly, "="):
        return []
    numbers = Substitution(p for p in others if degree_of(p) == 1 and len(p) <= 2)
    poly = min(poly, numbers.apply(poly), key=_size)
    for other in others:
        poly = min(poly, poly % other, key=_size)
    factors = [factor for factor, _ in poly.factor()[1] if not follows(factor, "!=")]
    return [normalised(product(bench.ring, factors))] if poly else []
