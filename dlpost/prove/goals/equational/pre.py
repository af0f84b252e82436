"""`pre` of a program: where every run ends with some polynomials zero."""

from __future__ import annotations

from dlpost.kernel.programs.course import Aside, Courses, Motion, Need
from dlpost.kernel.programs.necessity import Origin, ProgramPrecondition
from dlpost.logic import claim as c
from dlpost.logic.formula import Atom, facts, vanish
from dlpost.logic.poly import normalised
from dlpost.logic.query import Pre
from dlpost.numeric.simulate.lookahead import operations
from dlpost.outcome import Outcome
from dlpost.prove.equations import zeros_of
from dlpost.prove.goals.equational.backward import Backward, Demand
from dlpost.prove.goals.equational.proving import derivation
from dlpost.prove.laws.wording import weakest_lines
from dlpost.prove.workbench import GaveUp, OutOfScope, Workbench
from dlpost.real.prover import NORMAL


def weakest_precondition(task: Pre, bench: Workbench) -> Outcome:
    box = c.Box(task.program, task.post)
    courses = Courses(box)
    bench, course = bench.over(courses.table), courses.running(task.program)
    if courses.table.derived:
        raise OutOfScope("`pre` of a program takes no `old`, divisor or function; name that value")
    post = courses.translation.perhaps(task.post) if c.is_plain(task.post) else None
    if post is None or (seeds := zeros_of(post, bench.ring.constant(1))) is None:
        raise OutOfScope("`pre` takes equations joined by & and |; use `check` for inequalities")
    if not all(map(_keeps_equations, operations(course))):
        raise OutOfScope(
            "`pre` takes a program with no domain, no input and no test but `?p != q`, since "
            "otherwise the answer need not be made of equations; remove them, or use `check`"
        )
    implied = bench.real.implies(facts(post), vanish(seeds), NORMAL.with_solver(5))
    if implied is None:
        raise GaveUp("the postcondition was not brought to a list of equations; multiply it out")
    bench.budget.enter("taking the postcondition back through the program")
    backward = Backward(courses.table, bench.budget)
    demands = [Demand(normalised(seed), index) for index, seed in enumerate(seeds)]
    demands = backward.essential(backward.before(course, demands))
    generators = tuple(demand.poly for demand in demands)
    pre = bench.vanishing(generators)
    if (proof := derivation(pre, box, backward.invariants, bench)) is None:
        raise GaveUp("the equations that are needed were not shown to be enough")
    origins = tuple(Origin(demand.seed, demand.choices) for demand in demands)
    evidence = ProgramPrecondition(courses.table, tuple(seeds), implied, origins, proof.rules)
    outcome = bench.certify("computed", c.Iff(pre, box), evidence)
    outcome.ideal, outcome.invariants, outcome.assumptions = generators, (vanish(generators),), ()
    moving = {index: index for index in range(courses.table.ring.nvars())}
    outcome.lines = weakest_lines(generators, moving, courses.table.meanings)
    return outcome


def _keeps_equations(operation: object) -> bool:
    if isinstance(operation, Need):
        return all(isinstance(f, Atom) and f.relation == "!=" for f in facts(operation.condition))
    if isinstance(operation, Motion):
        return not facts(operation.ode.domain)
    return not isinstance(operation, Aside)
