"""What `post` assumes of a program, so that its terms have values."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

from dlpost.kernel.programs.course import Courses
from dlpost.logic import claim as c
from dlpost.logic.formula import Atom, facts
from dlpost.logic.query import Post
from dlpost.logic.rewriting import rebuilt
from dlpost.logic.term import Term
from dlpost.prove.goals.equational.proving import QUICK_ATTEMPTS, derivation
from dlpost.prove.workbench import Workbench
from dlpost.real.prover import NORMAL


def with_values(task: Post, bench: Workbench) -> tuple[Post, list[c.Formula]]:
    """The task with the conditions in it, and those conditions.

    One about constants joins the precondition. Others become tests, unless they soon prove true.
    """
    read = c.And(tuple(c.Compare(term, "=", term) for term in task.terms))
    courses = Courses(c.And((task.pre, c.Box(task.program, read))))
    bench, translation, table = bench.over(courses.table), courses.translation, courses.table
    moving = c.bound_names(task.program)

    def needs(terms: Iterable[Term], is_moving: bool) -> list[Atom]:
        found = dict.fromkeys(need for term in terms for need in translation.value(term).conditions)
        return [n for n in found if moving.isdisjoint(table.closed(n.symbols)) != is_moving]

    def tests(terms: Iterable[Term]) -> list[c.Test]:
        return [c.Test(bench.written(need)) for need in needs(terms, True)]

    def guarded(_: c.Program, step: c.Program) -> c.Program:
        match step:
            case c.Assign() | c.Test():
                before = tests(c.terms_in(step))
            case c.If(condition):
                before = tests(c.terms_in(condition))
            case c.While(condition, body):
                before = tests(c.terms_in(condition))
                step = replace(step, body=c.Sequence((body, *before)))
            case c.System(_, domain):
                before, limits = tests(c.terms_in(step)), tests(c.terms_in(domain))
                step = replace(step, domain=c.all_of([*(t.condition for t in limits), domain]))
            case _:
                before = []
        return c.Sequence((*before, step)) if before else step

    terms, given = [*c.terms_in(task.program), *task.terms], facts(translation.perhaps(task.pre))
    wanted = needs([*c.terms_in(task.pre), *terms], False)
    assumed = [bench.written(n) for n in wanted if bench.real.implies(given, n, NORMAL) is None]
    task = replace(task, pre=c.all_of([task.pre, *assumed]))
    if not (later := tests(terms)):
        return task, assumed
    with bench.budget.allowing(1):
        if derivation(task.pre, c.Box(task.program, read), {}, bench, QUICK_ATTEMPTS):
            return task, assumed
    program = c.Sequence((rebuilt(task.program, guarded), *tests(task.terms)))
    return replace(task, program=program), assumed + [test.condition for test in later]
