"""`post` of a program: laws from sampled runs, proved by equations that are invariants."""

from __future__ import annotations

from dataclasses import dataclass, replace
from math import comb

from dlpost.algebra.linear import independent
from dlpost.kernel.programs.course import Repeat
from dlpost.kernel.programs.evidence import Derivation
from dlpost.logic import claim as c
from dlpost.logic.formula import vanish
from dlpost.logic.poly import Poly, distinct, positions, variable
from dlpost.logic.query import Post
from dlpost.logic.rewriting import rebuilt
from dlpost.logic.symbols import term_of
from dlpost.outcome import Line, Outcome, line
from dlpost.prove.goals.equational.assumptions import with_values
from dlpost.prove.goals.equational.backward import Backward, Demand
from dlpost.prove.goals.equational.observation import Observed, Observer
from dlpost.prove.goals.equational.proving import QUICK_ATTEMPTS, derivation
from dlpost.prove.laws.assumed import assumed_lines
from dlpost.prove.laws.wording import equation, labelled, no_law_lines
from dlpost.prove.workbench import GaveUp, OutOfScope, Workbench

_CHAIN_WORK, _MOST_PRODUCTS_AT_A_LOOP, _MOST_SINGLES = 1.0, 1200, 8


@dataclass(frozen=True)
class _Proved:
    laws: Observed
    proof: Derivation


def laws_of_program(task: Post, bench: Workbench) -> Outcome:
    tests = (getattr(node, "condition", c.TRUE) for node in c.nodes(task.program))
    if not all(map(c.is_plain, (task.pre, *tests))):
        raise OutOfScope("`post` takes no quantifier or modality in a condition; use `check`")
    task, assumed = with_values(task, bench)
    search = _Search(task, bench)
    proved, bench = search.find(), search.bench
    laws, backward = proved.laws, Backward(bench.table, bench.budget)
    outcome = bench.certify("computed", c.Implies(search.pre, search.box(laws.new)), proved.proof)
    generators = [demand.poly for demand in backward.essential(Demand(p, 0) for p in laws.new)]
    basis = generators + [law for law in laws.basis if law not in generators]
    if any(generator.is_constant() for generator in generators):
        bench.warn("no run reaches the end of the program, so every polynomial is a law")
    outcome.ideal, outcome.laws, outcome.complete = tuple(generators), tuple(basis), laws.is_tight
    outcome.invariants, outcome.assumptions = (vanish(generators),), tuple(assumed)
    outcome.lines = assumed_lines(assumed) + _lines(task, outcome, bench)
    return outcome


class _Search:
    def __init__(self, task: Post, bench: Workbench) -> None:
        self._task, self.pre = task, task.pre
        self._observer = Observer(task.pre, task.program, task.terms, bench.budget)
        courses = self._observer.courses
        self.bench = bench.over(courses.table)
        self._terms = distinct(
            filter(None, (courses.translation.value(x).poly for x in task.terms))
        )

    def box(self, laws: list[Poly]) -> c.Box:
        return c.Box(self._task.program, self.bench.vanishing(laws))

    def find(self) -> _Proved:
        """If what the samples suggest is not proved, look at more, and then settle for less."""
        observer, laws = self._observer, self._observed()
        if proved := self._proved(laws, 0) or self._proved(laws, 1):
            return proved
        observer.look_harder()
        before, laws = laws, self._observed()
        for extra in (0, 1, 2) if len(laws.basis) < len(before.basis) else (2,):
            if proved := self._proved(laws, extra):
                return proved
        return self._partly(laws)

    def _observed(self) -> Observed:
        self.bench.budget.enter("sampling runs of the program")
        return self._observer.laws(None, self._terms, self._task.degree)

    def _proved(
        self, laws: Observed, extra: int, attempts: int | None = QUICK_ATTEMPTS
    ) -> _Proved | None:
        """With `extra`, loops are also offered their own laws, in all names and of more degrees."""
        observer, bench = self._observer, self.bench
        dropped = []

        def keeps(loop: Repeat, poly: Poly) -> bool:
            dropped.append(not observer.vanishes(loop, poly))
            return not dropped[-1]

        backward = Backward(bench.table, bench.budget, keeps)
        with bench.budget.allowing(_CHAIN_WORK):
            backward.before(observer.course, [Demand(law, 0) for law in laws.new])
        if any(dropped) and not extra:
            return None
        invariants, courses = backward.invariants, observer.courses
        names = [
            variable(bench.ring, x) for x in (*sorted(courses.names), *courses.table.olds.values())
        ]
        degree = max((int(law.total_degree()) for law in laws.new), default=0)
        degree = max(degree + extra - 1, extra + 1)
        while comb(len(names) + degree, degree) > _MOST_PRODUCTS_AT_A_LOOP and degree > 1:
            degree -= 1
        for loop in observer.loops if extra else ():
            invariants.setdefault(loop, []).extend(observer.laws(loop, names, degree).new)
        bench.budget.enter("proving the laws")
        attempts = attempts and attempts + extra
        proof = derivation(self.pre, self.box(laws.new), invariants, bench, attempts)
        return None if proof is None else _Proved(laws, proof)

    def _partly(self, seen: Observed) -> _Proved:
        """The laws that hold with all guards left out, and those others that can be proved too."""
        task, bench = self._task, self.bench
        # The guards' terms keep the table of symbols as it is.
        terms = [*task.terms, *c.terms_in(task.program)]
        loose = Observer(task.pre, rebuilt(task.program, _unguarded), terms, bench.budget)
        moved = [loose.courses.translation.value(bench.term(term)).poly for term in self._terms]
        found = loose.laws(None, moved, task.degree)
        translation, meanings = self._observer.courses.translation, loose.courses.table.meanings
        new, basis = (
            [translation.value(term_of(law, meanings)).poly for law in own]
            for own in (found.new, found.basis)
        )
        best = self._proved(Observed(new, basis, False), 0) or self._proved(
            Observed([], [], False), 0, None
        )
        if best is None:
            raise GaveUp("a term of the program was not shown to have a value; add a test for that")
        for law in [law for law in seen.new if law not in best.laws.new][:_MOST_SINGLES]:
            if len(basis := independent([*best.laws.basis, law])) > len(best.laws.basis):
                best = self._proved(Observed([*best.laws.new, law], basis, False), 1) or best
        is_tight = seen.is_tight and len(best.laws.basis) == len(seen.basis)
        return replace(best, laws=replace(best.laws, is_tight=is_tight))


def _unguarded(_: c.Program, program: c.Program) -> c.Program:
    match program:
        case c.Test():
            return c.Sequence(())
        case c.If(_, then, otherwise):
            return c.Choice((then, otherwise or c.Sequence(())))
        case c.While(_, body):
            return c.Loop(body)
        case c.System():
            return replace(program, domain=c.TRUE)
    return program


def _lines(task: Post, outcome: Outcome, bench: Workbench) -> list[Line]:
    basis, leading, complete = outcome.laws or (), len(outcome.ideal or ()), bool(outcome.complete)
    if not basis:
        reach = "in this template" if task.degree is None else f"up to degree {task.degree}"
        advice = "try more terms" if task.degree is None else f"try `degree {task.degree + 1}`"
        return no_law_lines(reach, complete, advice)
    columns = [positions(bench.ring)[name] for name in c.bound_names(task.program)]
    moving = {column: column for column in columns}
    lines = labelled("laws", [[equation(law, moving, bench.meanings)] for law in basis[:leading]])
    lines += labelled("implied", [(law, " = 0") for law in basis[leading:]])
    lines.append(line("dimension", f"{len(basis)}; each law is a linear combination of these"))
    verdict = "yes, no law is missing" if complete else "not proved, laws may be missing"
    return [*lines, line("complete", verdict)]
