"""From an assertion as written to a goal in polynomials, with its terms shown to have values."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from itertools import count

from dlpost.kernel.arithmetic.evidence import RealProof
from dlpost.kernel.flows.context import Context
from dlpost.kernel.flows.evidence import Ghost, Leaf, Proof, Step
from dlpost.kernel.flows.rules import check_ghost, entry_facts
from dlpost.kernel.rejection import Rejected
from dlpost.logic import claim as c
from dlpost.logic import term as t
from dlpost.logic.assertion import Assertion
from dlpost.logic.claim_text import formula_text, term_text
from dlpost.logic.discovery import table_for
from dlpost.logic.formula import And, Atom, Fact, Formula, compare, facts
from dlpost.logic.goal import Goal, Goals
from dlpost.logic.poly import Poly, symbols_of
from dlpost.logic.switches import STEM, switches_of
from dlpost.logic.translation import KINKS
from dlpost.prove.functions.companions import companions
from dlpost.prove.functions.prover import knowing_functions
from dlpost.prove.methods.derivation import Derivation, plain_atoms
from dlpost.prove.methods.history import recall
from dlpost.prove.methods.search import Search
from dlpost.prove.methods.smoothing import define
from dlpost.prove.workbench import OutOfScope, Workbench
from dlpost.real.prover import ALGEBRAIC, NORMAL


class Prepared:
    """`hints` may be proved on the way, and `terms` get symbols though the assertion lacks them."""

    def __init__(
        self,
        bench: Workbench,
        assertion: Assertion,
        hints: Sequence[c.Formula] = (),
        terms: Iterable[t.Term] = (),
        with_ghosts: bool = True,
    ) -> None:
        self.assertion, changing = assertion, assertion.system.changing
        listed = [*assertion.terms, *c.terms_in(*hints), *terms]
        ghosts = [name for name, _, _ in assertion.system.ghosts]
        listed += (term for _, *own in assertion.system.ghosts for term in own)
        # A symbol that the search may make a clock.
        self.slack: list[str] = []
        has_ghosts = with_ghosts and bool(changing)
        listed += _at_switches(assertion.system) if has_ghosts else ()
        listed += companions(listed, changing if has_ghosts else ())
        if has_ghosts:
            taken = t.variables(*listed).union(ghosts)
            free = (name for i in count(1) if (name := f"slack{i}") not in taken)
            self.slack = [next(free)]
            lasting = (t.Old(t.Variable(x)) for x in changing if not x.startswith(STEM))
            listed += [*map(t.Variable, self.slack), *lasting]
        table = table_for(listed, [*changing, *ghosts], derivatives=True)
        self.bench = knowing_functions(bench.over(table), [*changing, *ghosts])
        self.goals = Goals(assertion, self.bench.table)
        self.granted: dict[Atom, RealProof] = {}
        self._grant(hints)
        self.goal = self.goals.to_prove(self.granted)
        self.hints = [self.formula(hint) for hint in hints]
        if any(symbol.kind in KINKS for symbol in table.derived.values()):
            self.bench.kinked = [
                *dict.fromkeys(self._kinked([*hints, assertion.post, assertion.pre]))
            ]

    def _kinked(self, stated: Sequence[c.Formula]) -> Iterator[Atom]:
        """Those in which a kink is not all that evolves."""
        ode, derived, value = self.goal.ode, self.bench.table.derived, self.goals.translation.value
        for part in c.conjuncts(c.all_of(stated)):
            if isinstance(part, c.Compare) and part.operator != "!=":
                atom = compare(value(part.left).poly, part.operator, value(part.right).poly)
                moving = atom.symbols & ode.evolving
                if len(moving) > 1 and any(
                    x in derived and derived[x].kind in KINKS for x in moving
                ):
                    sides = (Atom(atom.poly * sign, ">=") for sign in (1, -1))
                    yield from sides if atom.relation == "=" else [atom]

    def formula(self, formula: c.Formula) -> Formula:
        """What must be proved along runs for the formula to be true."""
        return self.goals.translation.surely(formula, self.goals.lasting(self.granted))

    @cached_property
    def false_goal(self) -> Goal:
        """The goal whose counterexamples make the assertion false."""
        return self.goals.to_refute(self.granted)

    def leaf(self, proof: Proof) -> Leaf:
        return Leaf(self.bench.table, tuple(self.granted.items()), proof)

    def search(self) -> Search:
        """The search for the postcondition, which knows what the goal's symbols mean."""
        goal = self.goal
        define(root := Search(self.bench, Context.of(goal), goal.post, self.slack), goal.symbols)
        recall(root, plain_atoms(root.context.start), goal.symbols)
        for name, start, rate in self.assertion.system.ghosts:
            self._add_ghost(
                root, name, *(self.goals.translation.value(x).poly for x in (start, rate))
            )
        return root

    def _add_ghost(self, root: Search, name: str, start: Poly, rate: Poly) -> None:
        define(root, [*symbols_of(start), *symbols_of(rate)], NORMAL)
        try:
            check_ghost(root.context, root.target, ghost := Ghost(name, start, rate))
            root.add(ghost)
        except Rejected as fault:
            self.bench.warn(f"the ghost `{name}` is dropped: {fault}")

    def _grant(self, hints: Sequence[c.Formula]) -> None:
        assertion, goals, conditions = self.assertion, self.goals, self.goals.translation.conditions
        at_start = [*conditions(assertion.pre), *conditions(assertion.system.domain), *goals.needs]
        later = goals.lasting(conditions(c.And((assertion.post, *hints))))
        if not (wanted := list(dict.fromkeys(at_start + later))):
            return
        real, given = self.bench.real, entry_facts(goals)
        plain: list[Fact] = [fact for fact in given if isinstance(fact, Atom)]
        for condition in wanted:
            proof = real.implies([*plain, *self.granted], condition, ALGEBRAIC)
            proof = proof or real.implies([*given, *self.granted], condition, NORMAL.with_solver(2))
            if proof is not None:
                self.granted[condition] = proof
            elif condition in goals.needs:
                raise self.no_value(condition)

    def require_values(self) -> None:
        """Raise OutOfScope unless the precondition has a value, and so the constant terms after it.

        The kernel does not need this, but a claim that holds only because of it is no claim.
        """
        assertion, translation = self.assertion, self.goals.translation
        lasting = self.goals.lasting
        pre, post = c.conjuncts(assertion.pre), c.conjuncts(assertion.post)
        for part in (*pre, *c.conjuncts(assertion.system.domain), *post):
            needs = [need for need in translation.conditions(part) if need not in self.granted]
            if not needs or (part not in pre and lasting(needs) != needs):
                continue
            read = [
                c.Not(part),
                part,
                *(post if part in post and not self.goal.ode.evolving else ()),
            ]
            undecided = facts(And(tuple(translation.perhaps(f, self.granted) for f in read)))
            given = [*entry_facts(self.goals), *self.granted, *undecided]
            for need in needs:
                if not self.bench.real.implies(given, need, NORMAL.with_solver(2)):
                    raise self.no_value(need)

    def no_value(self, condition: Atom, along_runs: bool = False) -> OutOfScope:
        text = formula_text(self.bench.written(condition))
        if along_runs:
            problem = f"a term has a value only where {text}, which is not shown along all runs"
            return OutOfScope(f"{problem}; add `{text}` to the domain, or let it guard the term")
        if condition.relation != "!=":
            problem = f"a root, power or logarithm needs {text}, which is not shown"
            return OutOfScope(f"{problem}; add `{text}` to the precondition")
        divisor = term_text(self.bench.term(condition.poly))
        problem = f"division by {divisor}, which the precondition is not shown to keep from zero"
        return OutOfScope(f"{problem}; add `{text}` to it")

    def definitions(self, context: Context, symbols: Iterable[str]) -> list[Step]:
        """Steps that give derived symbols their defining facts, inner ones first."""
        define(derivation := Derivation(self.bench, context), symbols)
        return derivation.steps

    def defined(self, goal: Goal) -> Context:
        """The goal's context, with the defining facts of its symbols."""
        define(derivation := Derivation(self.bench, Context.of(goal)), goal.symbols)
        return derivation.context


def _at_switches(system: c.System) -> Iterator[t.Term]:
    """A kink on each surface at which the system switches, for an invariant that bends there."""
    for part in c.nodes(*(switch.high for switch in switches_of(system))):
        if isinstance(part, c.Compare) and part.operator in ("<", ">"):
            high, low = (part.left, part.right)[:: 1 if part.operator == ">" else -1]
            yield t.Call("abs", (t.Sum((high, t.Negative(low))),))
