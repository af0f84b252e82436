"""What a goal about one system has proved, as facts of the program in which it stands."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property

from dlpost.kernel.faces.evidence import Polyhedron
from dlpost.kernel.flows import evidence as rule
from dlpost.kernel.flows.context import Context
from dlpost.kernel.flows.evidence import Proof
from dlpost.kernel.programs.rules import Flow
from dlpost.kernel.programs.sequent import Scope
from dlpost.logic import claim as c
from dlpost.logic import term as t
from dlpost.logic.formula import Atom, Formula, facts, vanish
from dlpost.logic.goal import Goals
from dlpost.logic.poly import variable
from dlpost.logic.text import written
from dlpost.prove.goals.programs.obligations import Citations, Cut
from dlpost.prove.goals.system import SystemGoal
from dlpost.prove.methods.derivation import pruned
from dlpost.real.prover import ALGEBRAIC


def invariants_of(cut: Cut, system: c.System, scope: Scope) -> list[c.Formula]:
    """Those on which its proof rests. `scope` is that of the system's start."""
    if isinstance(cut.proof, Polyhedron):
        found: list[c.Formula] = [face.wall for face in cut.proof.faces]
    else:
        table, steps = cut.proof.symbols, list(_nested(cut.proof.proof.steps))
        ghosts = {step.symbol for step in steps if isinstance(step, rule.Ghost)}
        found = [written(fact, table.meanings) for f in _invariants(steps) for fact in facts(f)]
        found = [formula for formula in found if ghosts.isdisjoint(c.names_in(formula))]
    return [_in_program(formula, system, scope) for formula in found]


def _nested(steps: Iterable[rule.Step]) -> Iterator[rule.Step]:
    for step in steps:
        if isinstance(step, rule.Cut | rule.Confinement):
            yield from _nested(step.proof.steps)
        yield step


def _invariants(steps: Iterable[rule.Step]) -> Iterator[Formula]:
    for step in steps:
        match step:
            case rule.InvariantIdeal(closure):
                yield vanish(closure.generators)
            case rule.Darboux(inequalities):
                yield from inequalities
            case rule.Barrier(formula) | rule.LieTest(formula):
                yield formula
            case rule.Confinement(walls):
                yield from (Atom(wall, ">") for wall in walls)


def _in_program(formula: c.Formula, system: c.System, scope: Scope) -> c.Formula:
    """The inverse of `Flow.moving`: what evolves is a variable, and its start a version."""
    names = Scope({min(t.variables(scope.term(v := t.Variable(x)))): v for x in system.changing})

    def renamed(term: t.Term) -> t.Term:
        if isinstance(term, t.Old):
            return term.body
        return names.term(term) if isinstance(term, t.Variable) else t.map_operands(term, renamed)

    return c.map_terms(formula, renamed)


class Harvest:
    """Each fact gets a proof of its own, with only the steps that it needs."""

    def __init__(self, goal: SystemGoal, flow: Flow, given: Sequence[c.Formula]) -> None:
        self._goal, self._flow, self._given = goal, flow, given

    @cached_property
    def _citations(self) -> Citations:
        return Citations(self._goal.prepared, self._given)

    def whole(self, formula: c.Formula) -> list[Cut]:
        """The goal's postcondition, if all of it is proved."""
        if (proof := self._goal.proof()) is None:
            return []
        if isinstance(proof, Polyhedron):
            return [Cut(formula, proof, frozenset(self._given))]
        return [Cut(formula, proof, Citations(self._goal.winner.prepared, self._given).of(proof))]

    def found(self) -> list[c.Formula]:
        """The invariants that methods have proved on the way."""
        goal, flow = self._goal, self._flow
        stated = (fact for f in _invariants(goal.steps) for fact in facts(f))
        found = dict.fromkeys(map(goal.prepared.bench.written, stated))
        own = (f for f in found if c.names_in(f).isdisjoint(goal.prepared.slack))
        return [_in_program(formula, flow.system, flow.scope) for formula in own]

    def cuts(self, formulas: Iterable[c.Formula]) -> Iterator[Cut]:
        """Those of the formulas that follow at once from what is known."""
        goal, prepared = self._goal, self._goal.prepared
        table, context, steps = prepared.bench.table, goal.root.base, goal.steps
        for step in steps:
            context = context.after(step)
        for formula in formulas:
            post = c.map_terms(formula, self._flow.moving)
            wanted = Goals(replace(goal.assertion, post=post), table).to_prove(prepared.granted)
            if (
                ending := prepared.bench.real.implies(context.known, wanted.post, ALGEBRAIC)
            ) is None:
                continue
            # A goal starts out knowing the `old` values that it mentions, and no others.
            olds = wanted.symbols.intersection(table.olds.values())
            ghosts = (
                rule.Ghost(old, variable(table.ring, x), table.ring.constant(0))
                for x, old in table.olds.items()
                if old in prepared.goal.symbols
            )
            proof = _without_ghosts(Proof((*ghosts, *steps), rule.Weakening(ending)), olds)
            leaf = prepared.leaf(pruned(Context.of(wanted), proof))
            yield Cut(formula, leaf, self._citations.of(leaf))


def _without_ghosts(proof: Proof, names: frozenset[str]) -> Proof:
    steps = (
        replace(step, proof=_without_ghosts(step.proof, names))
        if isinstance(step, rule.Cut | rule.Confinement)
        else step
        for step in proof.steps
        if not (isinstance(step, rule.Ghost) and step.symbol in names)
    )
    if isinstance(ending := proof.ending, rule.Cases):
        cases = (_without_ghosts(case, names) for case in (ending.if_true, ending.if_false))
        ending = rule.Cases(ending.condition, *cases)
    return Proof(tuple(steps), ending)
