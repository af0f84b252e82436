"""`pre`: the weakest precondition of equations, which is where all their Lie derivatives vanish."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

from dlpost.algebra.closure import close
from dlpost.kernel.arithmetic.evidence import RealProof
from dlpost.kernel.certificate import Precondition
from dlpost.kernel.flows.context import Context
from dlpost.kernel.flows.rules import entry_facts
from dlpost.kernel.flows.weakest import Weakest, WeakestWhere
from dlpost.logic import claim as c
from dlpost.logic import term as t
from dlpost.logic.assertion import STILL, Assertion
from dlpost.logic.discovery import table_for
from dlpost.logic.formula import ODE, Atom, Fact, Formula, Iff, facts, symbols_in, vanish
from dlpost.logic.goal import Goals
from dlpost.logic.poly import Poly, distinct, normalised
from dlpost.logic.query import Pre
from dlpost.outcome import Outcome, line
from dlpost.prove.equations import known_zeros, zeros_of
from dlpost.prove.laws.assumed import Assumed, Setting, assumed_lines, smoothable
from dlpost.prove.laws.lookup import Lookup
from dlpost.prove.laws.post import kind_of
from dlpost.prove.laws.relations import Relations
from dlpost.prove.laws.steps import Steps, for_circles
from dlpost.prove.laws.wording import places, weakest_lines
from dlpost.prove.workbench import GaveUp, OutOfScope, Workbench
from dlpost.real.prover import ALGEBRAIC, NORMAL


def pre(task: Pre, bench: Workbench) -> Outcome:
    if not isinstance(system := task.program, c.System):
        raise OutOfScope("`pre` of a program")
    if system.domain != c.TRUE:
        raise OutOfScope("`pre` takes a system with no domain; remove it, or use `check`")
    terms = list(c.terms_in(task.post))
    if any(isinstance(part, t.Old) for part in t.subterms(*terms, *c.terms_in(system))):
        raise OutOfScope("`pre` takes no `old`; name that value")
    setting = Setting(bench, c.TRUE, system, terms)
    read = setting.goals.translation
    if setting.table.derived or system.inputs:
        return _with_functions(task.post, _smoothly(setting, terms), bench)
    bench, ode = setting.bench, setting.ode
    weakest = _weakest(bench, read.surely(task.post), Context(bench.table, ode, (), ()))
    claim = c.Iff(bench.vanishing(weakest.closure.generators), c.Box(system, task.post))
    outcome = bench.certify("computed", claim, Precondition(bench.table, weakest))
    return described(outcome, bench, ode, weakest.closure.generators, ())


def _smoothly(setting: Setting, terms: Sequence[t.Term]) -> Assumed:
    """Every function is to be smooth, even one that cancels, or a run might stop at once."""
    functions = smoothable(setting.table, setting.ode)
    if len(functions) < len(setting.ode.rough):
        raise OutOfScope("`pre` takes no input and no kink, though `check` does")
    return setting.assuming(terms, (symbol.name for symbol in functions))


def _seeds(bench: Workbench, post: Formula) -> list[Poly]:
    if (seeds := zeros_of(post, bench.ring.constant(1))) is None:
        raise OutOfScope("`pre` takes equations joined by & and |; use `check` for inequalities")
    return seeds


def _weakest(
    bench: Workbench, post: Formula, context: Context, with_values: Formula | None = None
) -> Weakest:
    seeds = _seeds(bench, post)
    closure = close(bench.ring, seeds, context.ode, bench.budget, known_zeros(context))
    same = Iff(with_values or post, vanish(seeds))
    if (same_set := bench.real.implies(context.known, same, NORMAL.with_solver(5))) is None:
        raise GaveUp("the postcondition was not brought to a list of equations; multiply it out")
    return Weakest(tuple(seeds), same_set, closure)


def _with_functions(post: c.Formula, assumed: Assumed, bench: Workbench) -> Outcome:
    system, given = assumed.system, c.all_of(assumed.conditions)
    terms = [*Assertion(given, system, post).terms, *for_circles(bench.meanings)]
    table = table_for(terms, system.changing, derivatives=True)
    bench, goals = bench.over(table), Goals(Assertion(given, system, post), table)
    read, granted = goals.translation, dict[Atom, RealProof]()
    entry = Lookup(bench, entry_facts(Goals(Assertion(given, STILL, c.TRUE), table)))

    def grant(conditions: Iterable[Fact]) -> None:
        for condition in conditions:
            if isinstance(condition, Atom) and condition not in granted:
                granted[condition] = entry.proof(condition)
                entry.add(condition)

    grant([*read.conditions(c.And((given, system.domain))), *goals.needs, *read.conditions(post)])
    grant(facts(read.surely(system.domain, granted)))
    moving = [atom for atom in granted if not goals.lasting([atom])]
    grant(Atom(atom.poly, ">") for atom in moving if atom.relation == ">=")
    goal = goals.to_prove(granted)
    steps = Steps(bench, Context.of(goal))
    steps.make_polynomial(symbols_in(goal.post, *granted))
    context = steps.context
    weakest = _weakest(bench, read.surely(post, granted), context, goal.post)
    generators, relations = weakest.closure.generators, Relations(table, bench.budget)
    cleared = distinct(normalised(relations.cleared([poly])[0]) for poly in generators)
    for stated in ([poly for poly in cleared if poly], list(generators)):
        precondition = bench.vanishing(stated)
        grant(read.conditions(precondition))
        same = Iff(read.surely(precondition, granted), vanish(generators))
        if same_start := bench.real.implies(context.initial, same, ALGEBRAIC):
            break
    else:
        raise GaveUp("the precondition was not brought to a list of equations")
    evidence = WeakestWhere(table, tuple(granted.items()), tuple(steps.steps), weakest, same_start)
    claim = c.Implies(given, c.Iff(precondition, c.Box(system, post)))
    outcome = bench.certify("computed", claim, evidence)
    return described(outcome, bench, context.ode, stated, assumed.conditions)


def described(
    outcome: Outcome,
    bench: Workbench,
    ode: ODE,
    generators: Sequence[Poly],
    assumptions: tuple[c.Formula, ...],
) -> Outcome:
    outcome.ideal, outcome.invariants = tuple(generators), (vanish(generators),)
    relations, moving = Relations(bench.table, bench.budget), places(bench.ring, ode)
    outcome.kinds = tuple(kind_of(generator, ode, relations) for generator in generators)
    reason = "these hold for ever if they hold at the start; they generate an invariant ideal"
    outcome.lines = weakest_lines(generators, moving, bench.meanings)
    outcome.lines += [line("invariant", reason)] * (not any(g.is_constant() for g in generators))
    outcome.lines += assumed_lines(assumptions)
    outcome.assumptions = assumptions
    return outcome
