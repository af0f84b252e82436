"""`post`: the strongest algebraic postcondition within a template."""

from __future__ import annotations

from collections.abc import Sequence

from dlpost.budget import OutOfTime
from dlpost.kernel.certificate import Proofs
from dlpost.kernel.flows.context import Context
from dlpost.kernel.flows.evidence import Ghost, Proof, Weakening
from dlpost.logic import claim as c
from dlpost.logic.assertion import Assertion
from dlpost.logic.formula import ODE, TRUE, Atom, facts, vanish
from dlpost.logic.goal import Goals
from dlpost.logic.poly import Poly, variable
from dlpost.logic.query import Post
from dlpost.logic.term import ZERO
from dlpost.outcome import Line, Outcome, Part, line
from dlpost.prove.equations import all_vanish, known_zeros
from dlpost.prove.laws.finder import LawFinder, Laws
from dlpost.prove.preparation import Prepared
from dlpost.prove.witness import numbered
from dlpost.prove.workbench import OutOfScope, Workbench


def post(task: Post, bench: Workbench) -> Outcome:
    if not isinstance(system := task.program, c.System):
        raise OutOfScope("`post` of a program")
    terms = c.And(tuple(c.Compare(term, "=", ZERO) for term in task.terms))
    prepared = Prepared(bench, Assertion(task.pre, system, terms), with_ghosts=False)
    prepared.require_values()
    bench, ode, table = prepared.bench, prepared.goal.ode, prepared.bench.table
    ring, one, symbols = bench.ring, bench.ring.constant(1), prepared.goal.symbols
    if not ode.rough.isdisjoint(symbols):
        raise OutOfScope("a function of what evolves, or an input")
    context = Context.of(prepared.goal)
    steps = prepared.definitions(context, symbols)
    settled = len(known_zeros(context))
    for step in steps:
        context = context.after(step)
    inverses = known_zeros(context)[settled:]
    polys = [prepared.goals.translation.value(term).poly for term in task.terms]
    finder = LawFinder(bench, context, polys, task.degree, inverses)
    laws = finder.find()
    generators = laws.step.closure.generators

    members = [(law, ((one, law),)) for law in laws.generating] + laws.derived
    assertion = Assertion(task.pre, system, bench.vanishing(law for law, _ in members))
    stated = Goals(assertion, table).to_prove(prepared.granted).symbols
    ghosts = [
        Ghost(symbol, variable(ring, name), one * 0)
        for name, symbol in table.olds.items()
        if symbol in symbols and symbol not in stated
    ]
    proof = Proof((*ghosts, *steps, laws.step), Weakening(all_vanish(members)))
    outcome = bench.certify("computed", assertion.claim, Proofs((prepared.leaf(proof),)))

    if any(generator.is_constant() for generator in generators):
        bench.warn("the precondition is empty, so every polynomial is a law")
    # A domain can stop a run at once, and then the run's derivatives say nothing.
    always_runs = all(
        context.is_constant(fact) or (isinstance(fact, Atom) and fact.relation in (">", "!="))
        for fact in facts(ode.domain)
    )
    outcome.complete = laws.complete and (always_runs or not finder.has_points)
    outcome.ideal, outcome.laws = generators, tuple(laws.basis)
    outcome.kinds = tuple(kind_of(generator, ode, inverses) for generator in generators)
    outcome.invariants = (vanish(generators),)
    outcome.lines = _lines(ode, laws, outcome.kinds, outcome.complete)
    if bench.options.trace:
        outcome.steps = _trace(finder, laws, bench)
    return outcome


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


def kind_of(generator: Poly, ode: ODE, inverses: Sequence[Poly] = ()) -> str:
    derivative = ode.derivative(generator)
    for inverse in inverses:
        derivative %= inverse
    if not derivative:
        return "first integral"
    return "higher order" if derivative % generator else "Darboux polynomial"


def _lines(ode: ODE, laws: Laws, kinds: tuple[str, ...], complete: bool) -> list[Line]:
    size, leading = len(laws.basis), len(laws.generating)
    generators = laws.step.closure.generators
    names = [f"a{i}*p{i}" for i in range(1, size + 1)]
    template = " + ".join(names if size <= 3 else [*names[:2], "…", names[-1]]) or "0"
    lines = [line("template", f"{template}, of dimension {size}")]
    for index, law in enumerate(laws.basis):
        label = "laws" if index == 0 else "implied" if index == leading else ""
        note: list[Part] = [f"   ({kinds[index]})"] if index < leading else []
        lines.append(line(label, f"p{index + 1} = ", law, *note))
    added = len(generators) - leading
    members = ", ".join(filter(None, [numbered("p", leading), numbered("q", added)])) or "0"
    lines.append(line("ideal", f"J = ⟨{members}⟩ is the smallest invariant ideal with these laws"))
    for index in range(added):
        position = leading + index
        lines.append(line("", f"q{index + 1} = ", generators[position], f"   ({kinds[position]})"))
    if ode.domain == TRUE:
        lines.append(line("weakest", "V(J) is the weakest precondition of these laws"))
    verdict = "yes, no law is missing" if complete else "not proved, laws may be missing"
    return [*lines, line("complete", verdict)]
