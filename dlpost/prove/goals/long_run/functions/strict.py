"""Polynomials that are positive and fall all over a sublevel set, as those of `region` do.

That is a hard piece of arithmetic. It is shown once, in the coordinates, and then only quoted.
"""

from __future__ import annotations

from dataclasses import replace
from functools import partial, reduce
from typing import cast

from flint import fmpq

from dlpost.algebra.substitution import coefficients_in
from dlpost.kernel.programs.evidence import Decide, Let
from dlpost.kernel.programs.rules import successors
from dlpost.kernel.programs.sequent import Item
from dlpost.logic import claim as c
from dlpost.logic import term as t
from dlpost.logic.discovery import is_polynomial_step
from dlpost.logic.formula import all_of, facts
from dlpost.logic.functions import ANALYTIC
from dlpost.logic.poly import symbols_of
from dlpost.logic.term import minus
from dlpost.numeric.numbers import round_duration, roundest
from dlpost.prove.goals.long_run.functions.forms import Forms, evaluator, expanded, sign, times
from dlpost.prove.goals.long_run.functions.problem import Problem
from dlpost.prove.goals.long_run.functions.settings import Setting
from dlpost.prove.goals.long_run.tactics import Branch, Known, Stuck
from dlpost.prove.goals.programs.effort import DEEPEST
from dlpost.prove.goals.programs.obligations import Facts, Lemma
from dlpost.prove.goals.programs.plan import Applied, Closed, Plan
from dlpost.prove.laws.relations import Relations

# In nominal seconds, with two variables.
_WORK = 8


def capped(problem: Problem) -> list[t.Term]:
    """What a precondition such as a region keeps below a constant, if that reads all the gaps."""
    parts = (f for f in problem.pre if isinstance(f, c.Compare) and f.operator in ("<", "<="))
    names = t.variables(*problem.gaps) & problem.rates.keys()
    own = (f.left for f in parts if problem.is_constant(f.right) and t.variables(f.left) >= names)
    return [x for x in own if len(names) > 1 and any(isinstance(p, t.Power) for p in t.subterms(x))]


def strict(setting: Setting) -> Setting | None:
    """If the function and its fall grow as powers of the distance, with small multiples."""
    from dlpost.numeric.propose.lyapunov import least_growth

    problem, function, slope = setting.problem, setting.function, setting.slope
    if slope is None or not problem.is_closed(function, slope):
        return None
    if not all(is_polynomial_step(x) or not t.variables(x) for x in t.subterms(function)):
        return None
    constants = map(t.Variable, t.variables(function, slope).difference(problem.moving))
    huge = t.Number("1e9")
    if not all(problem.holds(c.Compare(t.Call("abs", (x,)), "<", huge), (), 1) for x in constants):
        return None
    multiples = []
    for term in (function, t.Negative(slope)):
        value = evaluator([term])
        if (found := least_growth(value, problem.sample, [*problem.coordinates])) is None:
            return None
        least, order = found
        power = problem.size if order == 1 else t.Power(problem.size, t.rational(order))
        multiples.append(times(t.rational(round_duration(least / 1e4)), power))
    low, loss = multiples
    shown = sign(minus(function, low), ">="), sign(minus(t.Negative(slope), loss), ">=")
    where = (f for f in (*problem.along, *setting.region) if problem.is_closed(*c.terms_in(f)))
    law = c.Implies(c.all_of(where), c.And(shown))
    return replace(setting, pieces=(low, minus(function, low)), losses=(loss,), law=law)


def established(branch: Branch, setting: Setting, law: c.Implies) -> Item:
    """The item that says the law of all values of the coordinates."""
    problem, budget = setting.problem, setting.problem.budget
    origin = dict.fromkeys(problem.coordinates, t.ZERO)
    calls = (x for x in t.subterms(*problem.field.values()) if isinstance(x, t.Call))
    off_zero = (
        x for x in calls if x.function in ANALYTIC and expanded(x.arguments[0], origin) != t.ZERO
    )
    # Bounds on a function touch it where its value is known.
    rests = dict.fromkeys(t.substituted(x, origin) for x in off_zero)
    values = [c.Compare(x, "=", expanded(x)) for x in rests]

    def shown(own: Branch) -> Plan:
        *where, denial = own.sequent.facts[len(branch.sequent.facts) :]
        known = [*own.among(()), *own.cut(c.all_of(values)), *where]
        parts = cast(list[c.Compare], c.conjuncts(cast(c.Not, denial).body))
        with budget.apart(), budget.allowing(_WORK * max(1, len(origin) - 1) ** 2):
            for part in parts:
                _show(own, problem, part.left, known)
            return own.close([*known, *parts, denial])
        raise Stuck(parts[-1])

    whole = reduce(lambda body, name: c.Forall(name, body), [*origin][::-1], cast(c.Formula, law))
    holds, fails = successors(branch.sequent, Decide(whole))
    plan = shown(branch.fork(fails))
    branch.step(lambda rest: Applied(Decide(whole), (rest, plan)))
    branch.sequent = holds
    return branch.newest


def _show(branch: Branch, problem: Problem, term: t.Term, known: Known) -> Known:
    """That the term is not negative. Sums of squares do best with no divisor or constant."""
    forms, wanted = Forms([term], t.variables(term) - branch.constants), sign(term, ">=")
    ratio = forms.ratio(term)
    reduced = Relations(forms.table, problem.budget).simplified(ratio.top)
    top, bottom = forms.term(reduced), forms.term(ratio.bottom)
    if not ratio.bottom.is_constant():
        if not branch.holds(sign(bottom, ">"), known):
            top, bottom = t.Negative(top), t.Negative(bottom)
        return _combined(branch, problem, term, bottom, [(t.ONE, top)], known)
    for symbol in map(forms.variable, symbols_of(reduced)):
        constant, parts = forms.term(symbol), coefficients_in(reduced, symbol)
        is_linear = len(parts) == 2 and t.variables(constant) <= branch.constants
        if ends := is_linear and _range(problem, constant):
            low, high = map(t.rational, ends)
            first, last = (forms.term(parts[0] + parts[1] * end) for end in ends)
            weighted = [(minus(high, constant), first), (minus(constant, low), last)]
            factor = times(minus(high, low), bottom)
            return _combined(branch, problem, term, factor, weighted, known)
    own = [f for f in known if not c.names_in(f).isdisjoint(t.variables(term)) or not c.names_in(f)]
    denial = [c.Not(wanted)]
    if (lemma := Facts(branch.obligations, own, denial).contradicted(denial, DEEPEST)) is None:
        raise Stuck(wanted)
    return branch.by_cases(wanted, partial(_closed, lemma))


def _range(problem: Problem, constant: t.Term) -> tuple[fmpq, fmpq] | None:
    """Around a number such as a root, or between the numbers that the precondition states."""
    if not t.variables(constant):
        [value] = evaluator([constant])({})
        near = abs(value) * 1e-5
        return roundest(value - near, near / 2), roundest(value + near, near / 2)
    from dlpost.numeric.evaluate.arrays import simple_bounds

    forms = Forms([constant, *c.terms_in(*problem.given)], ())
    stated = facts(all_of(map(forms.formula, problem.given)))
    ends = {side: end for name, side, end in simple_bounds(stated) if t.Variable(name) == constant}
    return (ends[1], ends[-1]) if len(ends) == 2 and ends[1] < ends[-1] else None


def _combined(
    branch: Branch,
    problem: Problem,
    term: t.Term,
    factor: t.Term,
    weighted: list[tuple[t.Term, t.Term]],
    known: Known,
) -> Known:
    """The term times a positive factor is a sum of products, with no factor that is negative."""
    meanings, signs, products = list[c.Formula](), list[c.Formula](), []

    def named(own: t.Term) -> t.Term:
        meanings.extend(branch.hide(branch.apply(Let(own)))[:1])
        return next(c.terms_in(meanings[-1]))

    for weight, part in weighted:
        using = [*_show(branch, problem, part, known), *branch.cut(sign(weight, ">="), known)]
        products.append(t.Product(pair := (named(weight), named(part))))
        signs += (
            f for x in pair for f in branch.cut(sign(x, ">="), [*using, *meanings[-2:], *known])
        )
    using = [*branch.cut(sign(factor, ">"), known)]
    scale, value = named(factor), named(term)
    signs += branch.cut(sign(scale, ">"), [*using, meanings[-2], *known])
    total = c.Compare(t.Product((scale, value)), "=", t.sum_of(products))
    signs += branch.cut(total, [*meanings, *known])
    return branch.cut(
        sign(term, ">="), [*branch.cut(sign(value, ">="), signs), meanings[-1], *known]
    )


def _closed(lemma: Lemma, branch: Branch, denial: Known) -> Plan:
    return Closed(lemma)
