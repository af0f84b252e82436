"""What a reader needs of a proof. Gram matrices and long cofactors stay in the certificate."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from flint import fmpq

from dlpost.kernel.arithmetic import evidence
from dlpost.kernel.arithmetic.evidence import Either, Identity, Lemma, RealProof, Solver, Split
from dlpost.kernel.faces.evidence import Polyhedron
from dlpost.kernel.flows.closure import Closure
from dlpost.kernel.flows.context import within
from dlpost.kernel.flows.evidence import (
    Barrier,
    Cases,
    Confinement,
    Constant,
    Cut,
    Darboux,
    Defined,
    Flowpipe,
    Ghost,
    InvariantIdeal,
    Leaf,
    LieTest,
    Proof,
    Step,
    Transit,
    Weakening,
)
from dlpost.logic import claim as c
from dlpost.logic import term as t
from dlpost.logic.assertion import Assertion
from dlpost.logic.claim_text import formula_text
from dlpost.logic.discovery import table_for
from dlpost.logic.formula import Atom, Fact, Formula, all_of, atoms, facts, vanish
from dlpost.logic.poly import Poly, distinct, key
from dlpost.logic.symbols import term_of
from dlpost.logic.translation import Translation
from dlpost.outcome import Combination, Deduction, InvariantIdealWitness, Means, Outcome, Part
from dlpost.prove.equations import zeros_of
from dlpost.prove.explain.annotations import as_hints
from dlpost.prove.explain.spelling import Spelling, is_long
from dlpost.prove.preparation import Prepared
from dlpost.prove.workbench import Workbench
from dlpost.real.identities import cited

_LONGEST_COMBINATION, _MOST_WALLS, _WALLS_IN_A_RING = 12, 24, 64
# In terms or walls. Exact algebra finds a long ideal again more quickly than it is written.
_LONGEST_HINT, _LONGEST_IDEAL = 500, 60


def spelling_for(prepared: Prepared, hints: Iterable[c.Formula] = ()) -> Spelling:
    """`hints` must be those that it was prepared with."""
    assertion = prepared.assertion
    own = [assertion.post, *hints, assertion.pre, assertion.system.domain]
    return Spelling(prepared.goals.translation, own, assertion.system.changing)


class Shown(NamedTuple):
    """An assertion with its proof. A polyhedron needs no preparation."""

    assertion: Assertion
    proof: Leaf | Polyhedron
    prepared: Prepared | None
    hints: Sequence[c.Formula] = ()

    @property
    def is_equational(self) -> bool:
        if self.prepared is None or not self.assertion.system.equations:
            return False
        return bool(zeros_of(self.prepared.goal.post, self.prepared.bench.ring.constant(1)))


def describe_proofs(
    outcome: Outcome, claim: c.Formula, parts: Sequence[Shown], bench: Workbench
) -> None:
    is_equational = all(part.is_equational for part in parts)
    witness, found = Witness(is_equational), list[tuple[c.Program, list[c.Formula]]]()
    for number, (assertion, proof, prepared, hints) in enumerate(parts, 1):
        if len(parts) > 1:
            subjects = () if is_long(assertion.claim) else (assertion.claim,)
            witness.deductions.append(Deduction("goal", subjects, line=number))
        witness.hints = []
        if isinstance(proof, Polyhedron):
            witness.add_polyhedron(proof, bench)
        elif prepared:
            witness.add(prepared, spelling_for(prepared, hints), proof.proof, prepared.goal.post)
        found.append((assertion.system, witness.hints))
    outcome.hints = as_hints(claim, found)
    outcome.witness, outcome.invariants = tuple(witness.deductions), tuple(witness.invariants)
    outcome.method = ", ".join(witness.rules) or "arithmetic"
    outcome.ideal = tuple(witness.generators) if is_equational or witness.generators else None


def _nodes(proof: RealProof) -> Iterator[RealProof]:
    yield proof
    match proof:
        case Split(_, branches):
            yield from (node for branch in branches for node in _nodes(branch))
        case Either(_, if_true, if_false):
            yield from (*_nodes(if_true), *_nodes(if_false))
        case Lemma(_, _, rest):
            yield from _nodes(rest)


def _means(*proofs: RealProof) -> Means:
    nodes = [node for proof in proofs for node in _nodes(proof)]
    if any(isinstance(node, Solver) for node in nodes):
        return "solver"
    if any(isinstance(node, Lemma) for node in nodes):
        return "functions"
    cones = (squares for node in nodes if isinstance(node, Identity) for squares in node.cone)
    return "squares" if any(len(squares.basis) > 1 for squares in cones) else ""


class Witness:
    """The deductions of proofs, the invariants that they establish, and the rules that they use."""

    def __init__(self, is_equational: bool) -> None:
        self._is_equational = is_equational
        self.deductions: list[Deduction | InvariantIdealWitness] = []
        self.invariants: list[Formula] = []
        # The same as a user would write them, but for long ones.
        self.hints: list[c.Formula] = []
        self.rules: dict[str, None] = {}
        self.generators: list[Poly] = []
        self._numbers: dict[object, int] = {}
        self._wanted: set[Fact] = set()

    def add(self, prepared: Prepared, spelling: Spelling, proof: Proof, target: Formula) -> None:
        self.add_steps(prepared, spelling, ())
        self._wanted = set(facts(target))
        self._proof(proof, target, False)

    def add_polyhedron(self, proof: Polyhedron, bench: Workbench) -> None:
        self.rules["invariant polyhedron"] = None
        walls = [face.wall for face in proof.faces]
        count, argued = len(walls), sum(face.inward is not None for face in proof.faces)
        means = "arithmetic" if argued == count else "signs"
        means += f" and, on {argued} of {count}, by arithmetic" if 0 < argued < count else ""
        shown: Part = c.all_of(walls)
        self.hints += [c.all_of(walls)] * (0 < count <= _LONGEST_HINT)
        if count > _MOST_WALLS:
            shown = f"{formula_text(c.all_of(walls[:_MOST_WALLS]))} and {count - _MOST_WALLS} more"
        self.deductions.append(Deduction("faces", (shown, means)) if walls else Deduction("holds"))
        # In several rings, since each term of a ring has an exponent for every symbol.
        for first in range(0, count, _WALLS_IN_A_RING):
            group = walls[first : first + _WALLS_IN_A_RING]
            translation = Translation(table := table_for(c.terms_in(*group)))
            bench.meanings |= table.meanings
            self.invariants += (translation.surely(w, translation.conditions(w)) for w in group)

    def add_steps(self, prepared: Prepared, spelling: Spelling, steps: Iterable[Step]) -> None:
        """A proof that has no ending yet."""
        self._prepared, self._spelling, self._first = prepared, spelling, len(self.deductions)
        for step in steps:
            self._step(step, False)

    def _note(self, rule: str, *subjects: Part, means: Means = "") -> None:
        self.deductions.append(Deduction(rule, subjects, means))

    def _state(self, rule: str, formula: Formula, *proofs: RealProof) -> None:
        rule = "holds" if rule == "always" and not self._prepared.goal.ode.evolving else rule
        self._note(rule, self._spelling.formula(formula), means=_means(*proofs))

    def _proof(self, proof: Proof, target: Formula, in_case: bool) -> None:
        for step in proof.steps:
            self._step(step, in_case)
        match proof.ending:
            case Weakening(consequence):
                # Parts that have each had their line need no line together.
                parts = {f for s in proof.steps if isinstance(s, Cut) for f in facts(s.formula)}
                if not parts or not parts.issuperset(facts(target)):
                    self._consequence(target, consequence)
            case Cases(condition, if_true, if_false):
                self.rules["cases"] = None
                self._state("case", condition)
                self._proof(if_true, target, True)
                self._state("otherwise", condition)
                self._proof(if_false, target, True)
            case Flowpipe(pipe, afterwards):
                self.rules["enclosure"] = None
                tracks = [track.strides for track in pipe.tracks if track is not None]
                end = max((sum((s.duration for s in own), fmpq(0)) for own in tracks), default=0)
                sizes = f"{float(end):.4g}", str(sum(map(len, tracks))), str(len(tracks))
                self._note("enclosure" if pipe.arrival is None else "transit", *sizes)
                if afterwards is not None:
                    self._proof(afterwards, target, True)

            case Transit(_, _, stepping, _, afterwards):
                end = sum(stepping.durations, fmpq(0))
                self._note("transit", f"{float(end):.4g}", str(len(stepping.durations)), "1")
                self._proof(afterwards, target, True)

    def _combination(self, combination: evidence.Combination) -> Combination | None:
        # What defines a symbol, such as `b/b - 1`, is zero to a reader.
        cancelled = self._spelling.cancelled
        combination = tuple(
            (factor, poly)
            for factor, poly in combination
            if key(poly) in self._numbers or cancelled(poly)
        )
        if sum(len(cofactor) for cofactor, _ in combination) > _LONGEST_COMBINATION:
            return None
        return tuple((factor, self._numbers.get(key(poly), poly)) for factor, poly in combination)

    def _consequence(self, target: Formula, proof: RealProof) -> None:
        if self._is_equational:
            leaves, given = (n for n in _nodes(proof) if isinstance(n, Identity)), cited(proof)
            used = (p for leaf in leaves for _, p in leaf.multiples if Atom(p, "=") in given)
            self.generators = distinct([*self.generators, *used])
        if isinstance(proof, Identity) and len(proof.nonzero) == 1 and not proof.cone:
            combination = self._combination(tuple((-f, poly) for f, poly in proof.multiples))
            if combination and all(isinstance(number, int) for _, number in combination):
                subject = self._spelling.generator(proof.nonzero[0].poly)
                self.deductions.append(Deduction("member", (subject,), combination=combination))
                return
        rule = "implies" if len(self.deductions) > self._first else "holds"
        if target is not self._prepared.goal.post:
            self._state("implies" if self.rules else "always", target, proof)
        elif is_long(post := self._prepared.assertion.post):
            self._note(rule, means=_means(proof))
        else:
            self._note(rule, post, means=_means(proof))

    def _step(self, step: Step, in_case: bool) -> None:
        invariant: Formula | None = None
        table, meanings = self._prepared.bench.table, self._spelling.meanings
        match step:
            case InvariantIdeal(closure, initial):
                invariant = vanish(closure.generators)
                self._ideal(closure, initial)
            case Darboux(inequalities):
                invariant = all_of(inequalities)
                self._darboux(step)
            case Barrier(inequality, initial_proof, inward):
                invariant, self.rules["barrier"] = inequality, None
                self._state("barrier", inequality, initial_proof, inward)
            case LieTest(formula, _, initial_proof, no_exit, no_entry):
                invariant, self.rules["Lie derivative test"] = formula, None
                self._state("Lie test", formula, initial_proof, no_exit, no_entry)
            case Constant(formula, initial_proof):
                self._state("given", formula, initial_proof)
            case Ghost(symbol, value, rate) if rate:
                self._note("ghost", t.Variable(symbol), value, rate)
            case Ghost(symbol, value) if symbol not in table.derived:
                meanings[symbol] = t.Old(self._spelling.term(value))
            case Defined(symbol, shown) if shown and table.derived[symbol].kind == "inverse":
                self._note("divisor", term_of(table.derived[symbol].arguments[0], meanings))
            case Cut(formula, Proof((), Weakening(Lemma() as lemma))) if not cited(lemma):
                self._state("always", formula)
            case Cut(formula, Proof((), Weakening(known))) if cited(known) <= {formula}:
                pass
            case Cut(formula, Proof((), Weakening(easy))) if self._is_aside(formula, easy):
                pass
            case Cut(formula, proof):
                self._proof(proof, formula, in_case)
            case Confinement(walls, formula, _, proof):
                self.rules["confinement"] = None
                invariant = within(walls, ">")
                self._state("region", invariant)
                self._proof(proof, all_of([invariant, formula]), in_case)
                self._note("confined")
        if invariant is not None and not in_case:
            self.invariants.append(invariant)
            size = sum(len(atom.poly) for atom in atoms(invariant))
            most = _LONGEST_IDEAL if isinstance(step, InvariantIdeal) else _LONGEST_HINT
            # The walls of a confinement are not invariant by themselves.
            if size <= most and not isinstance(step, Confinement):
                self.hints.append(self._spelling.formula(invariant))

    def _is_aside(self, formula: Formula, proof: RealProof) -> bool:
        """Whether it is an easy consequence of invariants, and no part of the conclusion."""
        return bool(self.rules) and not _means(proof) and self._wanted.isdisjoint(facts(formula))

    def _ideal(self, closure: Closure, initial: Sequence[RealProof]) -> None:
        self.rules["invariant ideal"] = None
        # Equations of the domain and of constants that the derivatives use belong to the ideal.
        used = (poly for combination in closure.derivatives for _, poly in combination)
        self.generators = distinct([*self.generators, *closure.generators, *used])
        if not self._is_equational and all(self._combination(d) == () for d in closure.derivatives):
            for generator, proof in zip(closure.generators, initial, strict=True):
                self._state("law", Atom(generator, "="), proof)
            return
        # A generator may be listed twice.
        rows = {
            self._numbers.setdefault(key(generator), len(self._numbers) + 1): (generator, rate)
            for generator, rate in zip(closure.generators, closure.derivatives, strict=True)
        }
        shown = {number: self._spelling.generator(row[0]) for number, row in rows.items()}
        derivatives = tuple(self._combination(rate) for _, rate in rows.values())
        self.deductions.append(InvariantIdealWitness(shown, derivatives, _means(*initial)))

    def _darboux(self, step: Darboux) -> None:
        single = len(step.inequalities) == 1
        self.rules["Darboux inequality" if single else "coupled Darboux inequalities"] = None
        rows = step.inequalities, step.cofactors, step.couplings, step.initial, step.growth
        for atom, cofactor, coupling, initial, growth in zip(*rows, strict=True):
            # Two margins that are opposite and never fall are one law.
            if not cofactor and not coupling and atom.relation == ">=":
                other = self._spelling.formula(Atom(-atom.poly, ">="))
                last = self.deductions[-1] if self.deductions else None
                if isinstance(last, Deduction) and last[:2] == ("Darboux", (other, t.ZERO)):
                    self.deductions.pop()
                    self._state("law", Atom(atom.poly, "="), initial, growth)
                    continue
            is_local = atom.negated() in cited(growth)
            rule = "coupled" if coupling else "Darboux outside" if is_local else "Darboux"
            rate = [self._spelling.term(cofactor)] if len(cofactor) <= _LONGEST_COMBINATION else []
            self._note(rule, self._spelling.formula(atom), *rate, means=_means(initial, growth))
