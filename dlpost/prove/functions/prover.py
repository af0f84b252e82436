"""A prover of real arithmetic that knows what the derived symbols mean."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from copy import copy
from functools import lru_cache
from typing import TYPE_CHECKING, Any

from dlpost.algebra.groebner import Ideal
from dlpost.algebra.substitution import Substitution
from dlpost.kernel.arithmetic.definitions import ALGEBRAIC_KINDS, definition, guarded_definition
from dlpost.kernel.arithmetic.evidence import RealProof, Split
from dlpost.logic.dependence import linked
from dlpost.logic.formula import Atom, Fact, Formula, Not, Or, all_of, facts, symbols_in
from dlpost.logic.poly import Poly
from dlpost.logic.symbols import Table
from dlpost.prove.functions.pool import Instance, Pool
from dlpost.prove.workbench import Workbench
from dlpost.real.identities import cited
from dlpost.real.prover import ALGEBRAIC, Depth, RealProver

if TYPE_CHECKING:
    from dlpost.numeric.evaluate.frame import Frame

# An instance whose last case holds, and the contradictions of its other cases.
_Derived = tuple[Instance, tuple[RealProof, ...]]


def knowing_functions(bench: Workbench, changing: Iterable[str] = ()) -> Workbench:
    """The bench itself if its table has nothing but `old` values and divisors of constants."""
    table = bench.table
    moving = table.varying(changing)
    if not moving and all(s.kind in ("old", "inverse") for s in table.derived.values()):
        return bench
    view = copy(bench)
    view.real = FunctionProver(bench.real, table)
    return view


class FunctionProver(RealProver):
    def __init__(self, plain: RealProver, table: Table) -> None:
        super().__init__(plain.ring, plain.budget, plain.allow_solver)
        self.plain, self.table, self.pool = plain, table, Pool(table)
        self._answers: dict[tuple[frozenset[Fact], Depth], RealProof | None] = {}
        self._possible: set[frozenset[Fact]] = set()
        self._instances = lru_cache(maxsize=256)(self._instances_for)
        self._exact = lru_cache(maxsize=256)(self._exact_values)
        # For each fact that only says what some symbols mean, those symbols.
        self._defining: dict[Fact, set[str]] = {}
        for name, symbol in table.derived.items():
            stated = all_of(form(symbol, table.ring) for form in (definition, guarded_definition))
            self._defining |= {fact: {name} for fact in facts(stated)}
        for instance in self.pool.ranges(table.derived):
            self._defining[instance.fact] = symbols_in(instance.fact)

    def confirms(self, given: tuple[Any, ...]) -> bool:
        return self.plain.confirms(given)

    def refute(self, given: Iterable[Fact], depth: Depth) -> RealProof | None:
        return self._answer(self.essential(list(given)), depth, None)

    def implies(
        self, given: Iterable[Fact], formula: Formula, depth: Depth, frame: Frame | None = None
    ) -> RealProof | None:
        negation = facts(formula, holds=False)
        kept = self.essential(list(given), symbols_in(formula))
        return self._answer([*self._linked(kept, symbols_in(formula)), *negation], depth, frame)

    def essential(self, given: Sequence[Fact], wanted: Iterable[str] = ()) -> list[Fact]:
        """The facts, less the definitions of symbols that nothing else mentions."""
        stated = symbols_in(*(fact for fact in given if fact not in self._defining))
        used = self.table.closed(stated.union(wanted))
        return [fact for fact in given if self._defining.get(fact, used) <= used]

    def _linked(self, given: list[Fact], symbols: set[str]) -> list[Fact]:
        """The facts that shared symbols, or functions of one kind, link to these symbols."""
        own = [self._reach(symbols_in(fact)) for fact in given]
        reached = linked(self._reach(symbols), zip(own, own, strict=True))
        pairs = zip(given, own, strict=True)
        return [fact for fact, names in pairs if names <= reached or not symbols]

    def _reach(self, symbols: set[str]) -> set[str]:
        names = self._with_arguments(symbols)
        kinds = {self.table.derived[x].kind for x in names & self.table.derived.keys()}
        return names | {f"{kind}()" for kind in kinds - {"old", "inverse"}}

    def _with_arguments(self, symbols: set[str]) -> set[str]:
        names = set(symbols)
        for symbol in reversed(self.table.inner_first(self.table.closed(symbols))):
            if symbol.name in names and symbol.kind != "old":
                names |= self.table.inside[symbol.name]
        return names

    def _answer(self, given: list[Fact], depth: Depth, frame: Frame | None) -> RealProof | None:
        question = frozenset(given)
        if question in self._possible:
            return None
        if (key := (question, depth)) not in self._answers or frame and not self._answers[key]:
            self._answers[key] = self._search(given, depth, frame)
        return self._answers[key]

    def _search(self, given: list[Fact], depth: Depth, frame: Frame | None) -> RealProof | None:
        names = self.pool.with_companions(self._with_arguments(symbols_in(*given)))
        symbols = self.table.inner_first(names)
        if all(symbol.kind == "old" for symbol in symbols):
            return self.plain.implies(given[:-1], Not(all_of(given[-1:])), depth, frame)
        plain = tuple(fact for fact in given if isinstance(fact, Atom))
        ranges = [i for i in self.pool.ranges(names) if i.fact not in given]
        exact = self._exact(names, tuple(a for a in plain if a.relation == "="), plain[:-1])
        full = [*(i.fact for i in ranges), *(i.cases[-1] for i, _ in exact), *given]
        if is_algebraic := all(symbol.kind in (*ALGEBRAIC_KINDS, "old") for symbol in symbols):
            proof = self.plain.implies(full[:-1], Not(all_of(full[-1:])), depth, frame)
        else:
            proof = self.plain.refute(full, ALGEBRAIC)
        if proof is None and depth != ALGEBRAIC and not is_algebraic:
            from dlpost.numeric.optimise.models import Models
            from dlpost.prove.functions.envelopes import by_envelopes
            from dlpost.prove.functions.refinement import Refinement

            equations = tuple(f for f in full if isinstance(f, Atom) and f.relation == "=")
            instances = self._instances(names, equations)
            mentioned = symbols_in(*(instance.fact for instance in instances))
            if self.pool.pi in mentioned - names:
                ranges += (more := self.pool.ranges([self.pool.pi]))
                full = [*(instance.fact for instance in more), *full]
            columns = sorted(self.table.closed(names | mentioned))
            models = Models(self.table, columns, given)
            refinement = Refinement(self.plain, self.pool, instances, models, depth, frame)
            proof = by_envelopes(
                self, self.plain, self.pool, models, full, depth
            ) or refinement.refute(full)
            if refinement.is_satisfiable:
                self._possible.add(frozenset(given))
        if proof is None:
            return None
        for instance, guards in reversed(exact):
            if isinstance(instance.fact, Or) and instance.cases[-1] in cited(proof):
                proof = Split(instance.fact, (*guards, proof))
            proof = instance.used_in(proof)
        for instance in ranges:
            proof = instance.used_in(proof)
        return proof

    def _instances_for(self, names: frozenset[str], equations: tuple[Atom, ...]) -> list[Instance]:
        substitution = Substitution(atom.poly for atom in equations)
        ideal = Ideal(self.ring, (poly for _, poly in substitution.remaining), self.budget)

        def reduce(poly: Poly) -> Poly:
            return ideal.remainder(substitution.apply(poly))

        return self.pool.about(names, reduce)

    def _exact_values(
        self, names: frozenset[str], equations: tuple[Atom, ...], others: tuple[Atom, ...]
    ) -> list[_Derived]:
        """Equations that follow from the given ones, such as `sin(x) = 0` from `x = 0`."""
        derived: list[_Derived] = []
        while True:
            substitution, before = Substitution(a.poly for a in equations), len(derived)
            for instance in self._instances(names, equations):
                *guards, conclusion = instance.cases
                if conclusion.relation != "=" or conclusion in equations:
                    continue
                needed = (guard.poly for guard in guards if guard.relation == "!=")
                if any(map(substitution.apply, needed)) or not substitution.apply(conclusion.poly):
                    continue
                known = (*equations, *others)
                proofs = [self.plain.implies(known, g.negated(), ALGEBRAIC) for g in guards]
                if all(proofs):
                    derived.append((instance, tuple(filter(None, proofs))))
                    equations += (conclusion,)
                    substitution = Substitution(atom.poly for atom in equations)
            if len(derived) == before:
                return derived
