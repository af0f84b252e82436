"""Proofs as short readable text. Gram matrices and long cofactors stay in the certificate."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence

from dlpost.kernel.arithmetic.evidence import (
    Combination,
    Either,
    Identity,
    Lemma,
    RealProof,
    Solver,
    Split,
)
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
    LieTest,
    Proof,
    Step,
    Weakening,
)
from dlpost.logic.formula import Atom, Formula, all_of, facts, vanish
from dlpost.logic.poly import Poly, distinct, key
from dlpost.logic.symbols import Table
from dlpost.outcome import Line, Part, line
from dlpost.prove.reach.report import pipe_text
from dlpost.real.identities import cited

_LONGEST_COMBINATION = 12


def numbered(letter: str, count: int, first: int = 1) -> str:
    names = [f"{letter}{i}" for i in range(first, first + count)]
    return ", ".join(names if count <= 3 else [names[0], "…", names[-1]])


def _combination(combination: Combination, names: Mapping[object, str]) -> list[Part]:
    if sum(len(cofactor) for cofactor, _ in combination) > _LONGEST_COMBINATION:
        return ["a combination of the generators, as the certificate states"]
    parts: list[Part] = []
    for cofactor, poly in combination:
        negative = len(cofactor) == 1 and cofactor.leading_coefficient() < 0
        parts.append((" - " if negative else " + ") if parts else ("-" if negative else ""))
        size = -cofactor if negative else cofactor
        parts += [] if size.is_one() else [size, "·"] if len(size) == 1 else ["(", size, ")·"]
        parts += [names[key(poly)]] if key(poly) in names else ["(", poly, ")"]
    return parts or ["0"]


def closure_lines(closure: Closure, names: dict[object, str] | None = None) -> list[Line]:
    names = {} if names is None else names
    for generator in closure.generators:
        names.setdefault(key(generator), f"g{len(names) + 1}")
    own = [names[key(generator)] for generator in closure.generators]
    lines = [line("", f"{name} = ", g) for name, g in zip(own, closure.generators, strict=True)]
    for index, (name, derivative) in enumerate(zip(own, closure.derivatives, strict=True)):
        lines.append(
            line("" if index else "invariant", f"{name}' = ", *_combination(derivative, names))
        )
    return lines


def _leaves(proof: RealProof) -> Iterator[Identity | Solver]:
    match proof:
        case Split(_, branches):
            yield from (leaf for branch in branches for leaf in _leaves(branch))
        case Either(_, if_true, if_false):
            yield from (*_leaves(if_true), *_leaves(if_false))
        case Lemma(_, _, rest):
            yield from _leaves(rest)
        case _:
            yield proof


def _has_lemma(proof: RealProof) -> bool:
    if isinstance(proof, Either):
        return _has_lemma(proof.if_true) or _has_lemma(proof.if_false)
    return (
        isinstance(proof, Lemma)
        or isinstance(proof, Split)
        and any(map(_has_lemma, proof.branches))
    )


def _means(*proofs: RealProof) -> str:
    """How the arithmetic was done, where that is more than linear reasoning."""
    leaves = [leaf for proof in proofs for leaf in _leaves(proof)]
    if any(isinstance(leaf, Solver) for leaf in leaves):
        return " (by Z3)"
    if any(map(_has_lemma, proofs)):
        return " (by properties of the functions)"
    cones = (squares for leaf in leaves if isinstance(leaf, Identity) for squares in leaf.cone)
    return " (by sums of squares)" if any(len(squares.basis) > 1 for squares in cones) else ""


class Witness:
    """The lines of a proof, the invariants that it establishes, and the rules that it uses."""

    def __init__(self, is_equational: bool) -> None:
        self._is_equational = is_equational
        self.table = Table(())
        self.lines: list[Line] = []
        self.invariants: list[Formula] = []
        self.rules: dict[str, None] = {}
        self.generators: list[Poly] = []
        self._names: dict[object, str] = {}

    def add(self, proof: Proof, target: Formula, in_case: bool = False) -> None:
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
                self.lines.append(line("case", "runs that start where ", condition))
                self.add(if_true, target, True)
                self.lines.append(line("otherwise", "runs that do not start where ", condition))
                self.add(if_false, target, True)
            case Flowpipe(pipe, afterwards):
                self.rules["enclosure"] = None
                self.lines.append(line("enclosure", pipe_text(pipe)))
                if afterwards is not None:
                    self.add(afterwards, target, True)

    def _consequence(self, target: Formula, proof: RealProof) -> None:
        if self._is_equational:
            leaves = (leaf for leaf in _leaves(proof) if isinstance(leaf, Identity))
            given = cited(proof)
            used = (p for leaf in leaves for _, p in leaf.multiples if Atom(p, "=") in given)
            self.generators = distinct([*self.generators, *used])
        if isinstance(proof, Identity) and len(proof.nonzero) == 1 and not proof.cone:
            combination = tuple((-cofactor, poly) for cofactor, poly in proof.multiples)
            if combination and all(key(poly) in self._names for _, poly in combination):
                parts = _combination(combination, self._names)
                self.lines.append(line("implies", proof.nonzero[0].poly, " = ", *parts))
                return
        label = "implies" if self.lines else "holds"
        self.lines.append(
            line(label, target, _means(proof) or ("" if label == "implies" else " (by arithmetic)"))
        )

    def _step(self, step: Step, in_case: bool) -> None:
        invariant: Formula | None = None
        match step:
            case InvariantIdeal(closure, initial):
                invariant = vanish(closure.generators)
                self._ideal(closure, initial)
            case Darboux(inequalities):
                invariant = all_of(inequalities)
                self._darboux(step)
            case Barrier(inequality, initial_proof, inward):
                invariant, self.rules["barrier"] = inequality, None
                reason = "true at the start; the flow points inward on its boundary"
                reason += _means(initial_proof, inward)
                self.lines += [line("invariant", inequality), line("", reason)]
            case LieTest(formula, _, initial_proof, no_exit, no_entry):
                invariant, self.rules["Lie derivative test"] = formula, None
                reason = "true at the start; kept by higher Lie derivatives"
                reason += _means(initial_proof, no_exit, no_entry)
                self.lines += [line("invariant", formula), line("", reason)]
            case Constant(formula, initial_proof):
                self.lines.append(
                    line("constant", formula, f", from the start{_means(initial_proof)}")
                )
            case Ghost(symbol, value) if symbol not in self.table.derived:
                self.lines.append(line("ghost", f"{symbol} is the starting value of ", value))
            case Defined(symbol, shown) if shown and self.table.derived[symbol].kind == "inverse":
                self.lines.append(
                    line("divisor", *self.table.derived[symbol].arguments, " is not zero")
                )
            case Cut(formula, Proof((), Weakening(Lemma() as lemma))) if not cited(lemma):
                self.lines.append(line("always", formula))
            case Cut(formula, Proof((), Weakening(known))) if cited(known) <= {formula}:
                pass
            case Cut(formula, proof):
                self.add(proof, formula, in_case)
            case Confinement(walls, formula, _, proof):
                self.rules["confinement"] = None
                opened, closed = within(walls, ">"), within(walls, ">=")
                self.lines.append(
                    line(
                        "region", "runs start strictly inside ", closed, ". While they stay in it:"
                    )
                )
                self.add(proof, all_of([opened, formula]), in_case)
                self.lines.append(line("", "so they never reach its boundary"))
                invariant = opened
        if invariant is not None and not in_case:
            self.invariants.append(invariant)

    def _ideal(self, closure: Closure, initial: Sequence[RealProof]) -> None:
        self.rules["invariant ideal"] = None
        # Equations of the domain and of constants that the derivatives use belong to the ideal.
        used = (poly for combination in closure.derivatives for _, poly in combination)
        self.generators = distinct([*self.generators, *closure.generators, *used])
        count, first = len(closure.generators), len(self._names) + 1
        body = closure_lines(closure, self._names)
        names = numbered("g", len(self._names) + 1 - first, first)
        follows = f"{names} = 0 follows from the precondition{_means(*initial)}"
        head = line("witness", f"J = ⟨{names}⟩")
        if count == 1:
            self.lines.append(line("witness", *head.parts, ",  ", *body[0].parts))
        else:
            self.lines += [head, *body[:count]]
        self.lines += [line("initial", follows), *body[count:]]

    def _darboux(self, step: Darboux) -> None:
        single = len(step.inequalities) == 1
        self.rules["Darboux inequality" if single else "coupled Darboux inequalities"] = None
        for index, (atom, cofactor) in enumerate(
            zip(step.inequalities, step.cofactors, strict=True)
        ):
            name = "p" if single else f"p{index + 1}"
            floor = ((cofactor, atom.poly),) if cofactor else ()
            is_short = len(cofactor) <= _LONGEST_COMBINATION
            shown = _combination(floor, {key(atom.poly): name}) if is_short else [f"g·{name}"]
            shown += [" + nonnegative multiples of the others"] if step.couplings[index] else []
            means = _means(step.initial[index], step.growth[index])
            self.lines += [
                line(
                    "invariant",
                    f"{name} {atom.relation} 0 for {name} = ",
                    atom.poly,
                ),
                line("", f"true at the start, and {name}' >= ", *shown, means),
            ]
