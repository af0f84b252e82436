"""`post`: the strongest algebraic postcondition within a template."""

from __future__ import annotations

from dataclasses import replace

from dlpost.budget import OutOfTime
from dlpost.kernel.arithmetic.evidence import Either
from dlpost.kernel.certificate import Proofs
from dlpost.kernel.flows.context import Context
from dlpost.kernel.flows.evidence import Ghost, Proof, Weakening
from dlpost.logic import claim as c
from dlpost.logic.assertion import Assertion
from dlpost.logic.formula import ODE, Atom, facts, vanish
from dlpost.logic.goal import Goals
from dlpost.logic.poly import Poly, symbols_of, variable
from dlpost.logic.query import Post
from dlpost.logic.term import ZERO, Old, subterms
from dlpost.outcome import Line, Outcome, line
from dlpost.prove.equations import all_vanish, known_zeros
from dlpost.prove.laws.assumed import assume, assumed_lines
from dlpost.prove.laws.relations import Relations
from dlpost.prove.laws.starting import SameValues
from dlpost.prove.laws.steps import Steps, for_circles
from dlpost.prove.laws.templates.finder import LawFinder, Laws
from dlpost.prove.laws.wording import equation, labelled, no_law_lines, places
from dlpost.prove.preparation import Prepared
from dlpost.prove.workbench import OutOfScope, Workbench


def post(task: Post, bench: Workbench) -> Outcome:
    if not isinstance(task.program, c.System):
        raise OutOfScope("`post` of a program")
    assumed = assume(bench, task.pre, task.program, task.terms)
    pre, system = assumed.pre, assumed.system
    terms = c.And(tuple(c.Compare(term, "=", ZERO) for term in task.terms))
    circles = for_circles(bench.meanings)
    prepared = Prepared(bench, Assertion(pre, system, terms), terms=circles, with_ghosts=False)
    bench, table, symbols = prepared.bench, prepared.bench.table, prepared.goal.symbols
    ring, one = bench.ring, bench.ring.constant(1)
    polys = [prepared.goals.translation.value(term).poly for term in task.terms]
    steps = Steps(bench, Context.of(prepared.goal))
    settled = len(known_zeros(steps.context))
    steps.make_polynomial(name for poly in polys for name in symbols_of(poly))
    context, ode = steps.context, steps.context.ode
    if not all(map(ode.can_derive, polys)):
        raise OutOfScope("a template with an input or a kink in it; list other terms with `over`")
    same = SameValues(bench, context, symbols)
    finder = LawFinder(bench, same.context, polys, task.degree, known_zeros(context)[settled:])
    laws = finder.find()
    generators = laws.step.closure.generators

    members = [(law, ((one, law),)) for law in laws.generating] + laws.derived
    assertion = Assertion(pre, system, bench.vanishing(law for law, _ in members))
    goal = Goals(assertion, table).to_prove(prepared.granted)
    stated = goal.symbols
    ghosts = [
        Ghost(symbol, variable(ring, name), one * 0)
        for name, symbol in table.olds.items()
        if symbol in symbols and symbol not in stated
    ]
    ideal = replace(laws.step, initial=tuple(map(same.discharged, laws.step.initial)))
    ending, zeros = all_vanish(members), vanish(law for law, _ in members)
    if goal.post != zeros:
        # Terms must also be shown to have values.
        steps.known.add_all(facts(zeros))
        ending = Either(zeros, steps.known.proof(goal.post), ending)
    proof = Proof((*ghosts, *steps.steps, ideal), Weakening(ending))
    outcome = bench.certify("computed", assertion.claim, Proofs((prepared.leaf(proof),)))

    if any(generator.is_constant() for generator in generators):
        bench.warn("the precondition is empty, so every polynomial is a law")
    # A domain can stop a run at once, and then the run's derivatives say nothing.
    always_runs = all(
        context.is_constant(fact) or (isinstance(fact, Atom) and _is_open(fact, context))
        for fact in facts(prepared.goal.ode.domain)
    )
    outcome.complete = laws.complete and (always_runs or not finder.has_points) and same.is_all
    outcome.ideal, outcome.laws = generators, tuple(laws.basis)
    relations = Relations(table, bench.budget)
    outcome.kinds = tuple(kind_of(generator, ode, relations) for generator in generators)
    outcome.invariants, outcome.assumptions = (vanish(generators),), assumed.conditions
    outcome.lines = _law_lines(bench, ode, laws, outcome.kinds) or _no_law(task, outcome.complete)
    if laws.basis and system.domain == c.TRUE and not prepared.goal.ode.rough:
        outcome.lines.append(
            line("weakest", "the ideal's zeros are the weakest precondition of these laws")
        )
    if laws.basis:
        verdict = (
            "yes, no law is missing" if outcome.complete else "not proved, laws may be missing"
        )
        outcome.lines.append(line("complete", verdict))
    outcome.lines += assumed_lines(assumed.conditions)
    if bench.options.trace and ode.is_analytic:
        outcome.steps = _trace(finder, laws, bench)
    return outcome


def _is_open(fact: Atom, context: Context) -> bool:
    return fact.relation in (">", "!=") or Atom(fact.poly, ">") in context.known


def _trace(finder: LawFinder, laws: Laws, bench: Workbench) -> int | None:
    """Run Algorithm 1 for its chains, and return its m."""
    try:
        found, steps = finder.by_algorithm1()
        if len(found) < len(laws.basis):
            bench.trace[:] = [line("I0", "the precondition's equations, with real zeros added")]
            _, steps = finder.by_algorithm1(laws.step.closure.generators)
    except OutOfTime:
        bench.warn("the time limit cut the trace short; the result is not affected")
        return None
    return steps


def kind_of(generator: Poly, ode: ODE, relations: Relations) -> str:
    derivative = ode.derivative(generator)
    if derivative and relations.has_symbols:
        [derivative] = relations.cleared([derivative])
        [generator] = relations.cleared([generator]) if derivative % generator else [generator]
    if not derivative:
        return "first integral"
    return "higher order" if not generator or derivative % generator else "Darboux polynomial"


def _law_lines(bench: Workbench, ode: ODE, laws: Laws, kinds: tuple[str, ...]) -> list[Line]:
    if not laws.basis:
        return []
    moving, leading = places(bench.ring, ode), len(laws.generating)
    shown = [
        (equation(generator, moving, bench.meanings), f"   ({kind})")
        for generator, kind in zip(laws.step.closure.generators, kinds, strict=True)
    ]
    lines = labelled("laws", shown[:leading])
    lines += labelled("implied", [(law, " = 0") for law in laws.basis[leading:]])
    lines.append(line("dimension", f"{len(laws.basis)}; each law is a linear combination of these"))
    if not shown[leading:]:
        return [*lines, line("ideal", "the laws generate an invariant ideal")]
    head = ("the smallest invariant ideal with these laws also has",)
    return lines + labelled("ideal", [head, *shown[leading:]])


def _no_law(task: Post, complete: bool) -> list[Line]:
    reach = "in this template" if task.degree is None else f"up to degree {task.degree}"
    advice = "try more terms" if task.degree is None else f"try `degree {task.degree + 1}`"
    has_olds = any(isinstance(part, Old) for part in subterms(*task.terms))
    if not has_olds and isinstance(task.program, c.System) and task.program.equations:
        advice += f", a starting value such as `old({task.program.equations[0][0]})` after `over`"
    return no_law_lines(reach, complete, f"{advice}, or `laws`, which also finds logarithms")
