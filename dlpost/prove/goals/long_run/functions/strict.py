"""Polynomials that are positive and fall all over a sublevel set, as those of `region` do.

That is a hard piece of arithmetic. It is shown once, in the coordinates, and then only quoted.
"""

from __future__ import annotations

from dataclasses import replace
from functools import partial, reduce
from typing import cast

from dlpost.kernel.programs.evidence import Decide
from dlpost.kernel.programs.rules import successors
from dlpost.kernel.programs.sequent import Item
from dlpost.logic import claim as c
from dlpost.logic import term as t
from dlpost.logic.discovery import is_polynomial_step
from dlpost.logic.functions import ANALYTIC
from dlpost.numeric.numbers import round_duration
from dlpost.prove.goals.long_run.functions.forms import evaluator, expanded, minus, sign, times
from dlpost.prove.goals.long_run.functions.problem import Problem
from dlpost.prove.goals.long_run.functions.settings import Setting
from dlpost.prove.goals.long_run.tactics import Branch, Known, Stuck
from dlpost.prove.goals.programs.effort import DEEPEST
from dlpost.prove.goals.programs.obligations import Facts, Lemma
from dlpost.prove.goals.programs.plan import Applied, Closed, Plan

# In nominal seconds, with two variables.
_WORK = 4


def capped(problem: Problem) -> list[t.Term]:
    """What a precondition such as a region keeps below a constant, if that reads all the gaps."""
    parts = (f for f in problem.pre if isinstance(f, c.Compare) and f.operator in ("<", "<="))
    names = t.variables(*problem.gaps) & problem.rates.keys()
    own = (f.left for f in parts if problem.is_constant(f.right) and t.variables(f.left) >= names)
    return [x for x in own if len(names) > 1 and any(isinstance(p, t.Power) for p in t.subterms(x))]


def strict(setting: Setting) -> Setting | None:
    """If the function and its fall curve upward at the target, with a small multiple of each."""
    from dlpost.numeric.propose.lyapunov import least_curvature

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
        least = least_curvature(value, problem.sample, [*problem.coordinates])
        if least is None:
            return None
        multiples.append(times(t.rational(round_duration(least / 1e4)), problem.size))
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
        for part in c.conjuncts(cast(c.Not, denial).body):
            with budget.apart(), budget.allowing(_WORK * max(1, len(origin) - 1) ** 2):
                facts = Facts(own.obligations, known, [c.Not(part)])
                if lemma := facts.contradicted([c.Not(part)], DEEPEST):
                    own.by_cases(part, partial(_closed, lemma))
                    continue
            raise Stuck(part)
        return own.close([*c.conjuncts(cast(c.Not, denial).body), denial])

    whole = reduce(lambda body, name: c.Forall(name, body), [*origin][::-1], cast(c.Formula, law))
    holds, fails = successors(branch.sequent, Decide(whole))
    plan = shown(branch.fork(fails))
    branch.step(lambda rest: Applied(Decide(whole), (rest, plan)))
    branch.sequent = holds
    return branch.newest


def _closed(lemma: Lemma, branch: Branch, denial: Known) -> Plan:
    return Closed(lemma)
