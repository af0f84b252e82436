"""`equilibria`: one certificate has all that the answer says."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

from flint import fmpq

from dlpost.kernel.certificate import Certificate, Conjoined
from dlpost.kernel.flows.enclosure import ball, precision
from dlpost.logic import claim as c
from dlpost.logic import term as t
from dlpost.logic.claim_text import formula_text
from dlpost.logic.poly import factors_of, normalised, positions, symbols_of
from dlpost.logic.query import Equilibria
from dlpost.logic.rewriting import has_old
from dlpost.logic.term import minus
from dlpost.outcome import Outcome, Point, Root
from dlpost.prove.goals.equilibria.completeness import Implications
from dlpost.prove.goals.equilibria.exact import PI, balls, coefficients, quotient, zero
from dlpost.prove.goals.equilibria.isolation import interval
from dlpost.prove.goals.equilibria.kinds import Kinds
from dlpost.prove.goals.equilibria.signs import Known
from dlpost.prove.goals.equilibria.solving import Solution, Solver, leaves
from dlpost.prove.goals.programs.obligations import Obligations
from dlpost.prove.goals.programs.terms import Algebra, surely
from dlpost.prove.workbench import GaveUp, OutOfScope, Workbench


def equilibria(task: Equilibria, bench: Workbench) -> Outcome:
    system, names = task.system, task.system.changing
    if system.inputs or has_old(system) or has_old(task.pre) or not c.is_plain(task.pre):
        raise OutOfScope("`equilibria` takes no input, no `old` and no quantifier or program")
    rates = [rate for _, rate in system.equations]
    rest = c.all_of(map(zero, rates))
    stated = c.conjuncts(c.And((task.pre, system.domain)))
    needs = Algebra(rates).conditions(rest)
    given = [part for f in (*stated, *needs) for part in c.conjuncts(surely(f))]
    obligations = Obligations(bench, c.all_of([*given, rest]))
    solver = Solver(names, known := Known(obligations, given))
    for need in (part for part in solver.fixed if part not in stated):
        if not Known(obligations, stated).follows(need, 2):
            text = formula_text(need)
            raise OutOfScope(f"a term has a value only where {text}; add that to the precondition")
    bench.budget.enter("solving for the states at rest")
    tree = solver.solve(rates)
    found = list(leaves(tree))
    bench.budget.enter("proving that there is no other equilibrium")
    proofs, whole = Implications(obligations), c.all_of([*known.facts, rest])
    covers = proofs.proof(whole, c.any_of(own.formula for own in found), tree)
    usual = [own for own in found if own.exception is None]
    is_finite = all(len(own.values) + len(own.cells) == len(names) for own in usual)
    lemmas, points, kept = [covers] if covers else [], list[Point](), list[Solution]()
    for own in usual if is_finite else found:
        state, shown = _state(own, names) if is_finite else ({}, [])
        at_rest = c.all_of([*solver.fixed, own.formula])
        # A function's value at a point is known of the point's term, and not of a name for it.
        there = (
            t.substituted(rate, own.values)
            for rate in rates
            if PI in t.subterms(*own.values.values())
        )
        if lemma := proofs.proof(at_rest, c.all_of([whole, *shown]), steps=(*map(zero, there),)):
            lemmas, kept = [*lemmas, lemma], [*kept, own]
            points.append(Point(state, c.all_of(own.conditions)))
    if not lemmas:
        raise GaveUp("no state is shown to be at rest, and none is ruled out")
    for exception in dict.fromkeys(own.exception for own in found if is_finite and own.exception):
        text = formula_text(c.all_of(Known(obligations, ()).shortest([exception])))
        bench.warn(
            f"where {text} there may be other equilibria; rule that out to complete the list"
        )
    # The solver took each base of a symbolic power to be positive, yet `0^n` may have a value.
    necessary = c.all_of([*stated, *_conditions(rates, True)])
    for need in _conditions([*rates, *c.terms_in(*stated)], False):
        if lemma := proofs.proof(necessary, need):
            lemmas.append(lemma)
        else:
            covers, text = None, formula_text(need)
            bench.warn(
                f"a power is read only where {text}; to complete the list, "
                "add that to the precondition or write the exponent as a number"
            )
    # That a cell has just one zero is part of the answer.
    zeros = dict.fromkeys(z for own in kept for z, _ in own.roots)
    lemmas += (Certificate(z.claim, z) for z in zeros)

    def outcome() -> Outcome:
        claim = c.all_of(lemma.claim for lemma in lemmas)
        result = bench.certify("computed", claim, Conjoined(tuple(lemmas)))
        result.complete = covers is not None and len(kept) == len(found)
        result.method = "exact solution" + ", interval method" * bool(zeros)
        if is_finite:
            result.points = tuple(sorted(points, key=_place))
        else:
            result.formula = c.any_of(own.formula for own in kept)
        return result

    if is_finite and kept:
        kinds = Kinds(replace(system, domain=c.TRUE), solver, obligations)
        bench.budget.enter("finding the stability of each equilibrium")
        for is_critical in (False, True):
            for number, own in enumerate(kept):
                if points[number].stability == "unknown" and points[number].stable_if is None:
                    if is_critical:
                        bench.budget.publish(outcome())
                    method = kinds.by_functions if is_critical else kinds.by_linear_part
                    points[number], more = method(points[number], own)
                    lemmas += more
    return outcome()


def _conditions(terms: list[t.Term], are_necessary: bool) -> list[c.Formula]:
    """For the terms to have values: those that are necessary, or those that are only sufficient."""
    algebra = Algebra(terms)
    needs = (pair for term in terms for pair in algebra.translation.value(term).conditions.items())
    return [*dict.fromkeys(algebra.written(need) for need, own in needs if own == are_necessary)]


def _place(point: Point) -> list[float]:
    """Points with constants in them stay in the order in which they were found."""
    values = (t.rational(x.low) if isinstance(x, Root) else x for x in point.state.values())
    return [] if t.variables(*(terms := list(values))) else [*map(float, balls(terms))]


def _state(own: Solution, names: list[str]) -> tuple[dict[str, t.Term | Root], list[c.Formula]]:
    """With what it says beyond the solution's formula."""
    state: dict[str, t.Term | Root] = {}
    shown: list[c.Formula] = []
    with precision(128):
        box = {x: ball(low).union(ball(high)) for x, (_, (low, high)) in own.cells.items()}
    for name in names:
        value, x = own.values.get(name, t.Variable(name)), t.Variable(name)
        read = t.variables(value)
        if not read or not read <= box.keys():
            state[name] = value
            continue
        low, high = own.cells[name][1] if name in box else interval(balls([value], box)[0])
        minimal = next(_minimal(name, own, low, high), None)
        shown += [c.Compare(t.rational(low), "<=", x), c.Compare(x, "<=", t.rational(high), True)]
        shown += [zero(minimal[0])] if minimal else []
        state[name] = Root(low, high, minimal[1] if minimal else ())
    return state, shown


def _minimal(
    name: str, own: Solution, low: fmpq, high: fmpq
) -> Iterator[tuple[t.Term, tuple[int, ...]]]:
    """The minimal polynomial of an algebraic coordinate, by resultants."""
    x, cells = t.Variable(name), own.cells
    start = cells[name][0] if name in cells else minus(x, own.values[name])
    algebra = Algebra([x, start, *(term for term, _ in cells.values())])
    poly = quotient(algebra, algebra.poly(start))[0]
    relations = [(other, algebra.poly(term)) for other, (term, _) in reversed(cells.items())]
    for symbol in algebra.table.inner_first(algebra.table.derived)[::-1]:
        if symbol.kind == "root":
            power = algebra.variable(symbol.name) ** int(symbol.arguments[1].coeffs()[0].p)
            relations.append((symbol.name, power - symbol.arguments[0]))
    for other, relation in relations:
        if other != name and other in symbols_of(poly):
            poly = poly.resultant(relation, positions(algebra.ring)[other])
    for factor, _ in factors_of(poly) if symbols_of(poly) == [name] else ():
        if factor.subs({name: low}).coeffs()[0] * factor.subs({name: high}).coeffs()[0] < 0:
            listed = coefficients(factor := normalised(factor), name)
            yield algebra.term(factor), tuple(int(a.leading_coefficient().p) for a in listed)
