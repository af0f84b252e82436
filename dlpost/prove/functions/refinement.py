"""Contradictions by refinement: a point that satisfies the polynomial facts but gives a function
a wrong value shows which lemma, or which case split, is missing.

For `exp(x) < x`, a point with `x = 1` and `exp(x) = 0` calls for the tangent `exp(x) >= 1 + x`.
This is incremental linearisation (Cimatti, Griggio, Irfan, Roveri and Sebastiani, 2018).
"""

from __future__ import annotations

import math
from collections.abc import Sequence

from dlpost.kernel.arithmetic.evidence import Either, Estimate, RealProof, Split, Tangent
from dlpost.logic.formula import Atom, Fact, Not, Or, all_of, facts
from dlpost.logic.functions import ANALYTIC
from dlpost.logic.poly import degree_of
from dlpost.numeric.evaluate.arrays import Array
from dlpost.numeric.evaluate.frame import Frame
from dlpost.numeric.optimise.models import NEARLY, ROUNDING, Models
from dlpost.numeric.propose.approximation import Clauses
from dlpost.prove.functions.estimates import separating
from dlpost.prove.functions.pool import Instance, Pool
from dlpost.real.identities import cited
from dlpost.real.prover import ALGEBRAIC, LIGHT, Depth, RealProver

_DEEPEST = 24


class Refinement:
    """One question. `models` has the symbols that it mentions, with those in their arguments."""

    def __init__(
        self,
        real: RealProver,
        pool: Pool,
        instances: list[Instance],
        models: Models,
        depth: Depth,
        frame: Frame | None,
    ) -> None:
        self._real, self._pool, self._depth, self._frame = real, pool, depth, frame
        self._models, self._instances = models, instances
        self._clauses = Clauses([instance.cases for instance in instances], self._models.symbols)
        self._nodes_left, self._setbacks_left = 60 + int(100 * depth.work), 2 + depth.raises
        # Whether the facts were seen to hold with the functions at their true values.
        self.is_satisfiable = False

    def refute(
        self, given: list[Fact], near: Array | None = None, level: int = 0
    ) -> RealProof | None:
        """The last fact is the one that a contradiction most likely needs."""
        plain: list[Fact] = [fact for fact in given if isinstance(fact, Atom)]
        if proof := self._real.refute(plain, ALGEBRAIC):
            return proof
        self._nodes_left -= 1
        if self._nodes_left < 0 or level > _DEEPEST:
            return None
        self._real.budget.spend(0.01)
        points, are_inside = self._models.find(plain, near)
        if self._models.has_true_one(given, points):
            self.is_satisfiable = True
            return None
        if are_inside:
            return self._narrow(given, points, level, ROUNDING)
        if proof := self._by_polynomials(plain, LIGHT):
            return proof
        # The set may be too thin to find, so the nearest points stand in.
        self._setbacks_left -= 1
        if self._setbacks_left >= 0 and len(nearest := self._models.nearly_inside(plain, points)):
            proof = self._narrow(given, nearest, level, NEARLY)
        return proof or (None if self.is_satisfiable else self._by_polynomials(plain, self._depth))

    def _by_polynomials(self, plain: list[Fact], depth: Depth) -> RealProof | None:
        return self._real.implies(plain[:-1], Not(all_of(plain[-1:])), depth, self._frame)

    def _narrow(
        self, given: list[Fact], points: Array, level: int, tolerance: float
    ) -> RealProof | None:
        """Rule out the points, by a case split or by a lemma."""
        splits = [fact for fact in reversed(given) if isinstance(fact, Or)]
        split = next((split for split in splits if self._models.often_fails(split, points)), None)
        if split is not None or (instance := self._best(given, points, level, tolerance)) is None:
            if not splits:
                return None
            split = split or splits[0]
            return self._by_cases([f for f in given if f != split], split, points, level)
        if isinstance(fact := instance.fact, Or):
            proof = self._by_cases(given, fact, points, level + 1, is_lemma=True)
        else:
            proof = self.refute(_with(given, [fact]), points, level + 1)
        return proof and instance.used_in(proof)

    def _best(
        self, given: list[Fact], points: Array, level: int, tolerance: float
    ) -> Instance | None:
        """The lemma that rules out the most points for the least trouble."""
        # One constant bound after another would only creep along a curve.
        fitted = [i for i in self._fitted(points) if not _is_level(i) or not _has_level(given, i)]
        shares = self._clauses.failing(points, tolerance)
        shares += Clauses([instance.cases for instance in fitted], self._models.symbols).failing(
            points, tolerance
        )
        blame = self._models.blame(points)

        def worth(instance: Instance) -> float:
            mended = max((blame[name] for name in instance.cases[-1].symbols), default=0)
            return (0.2 + math.sqrt(mended)) / _trouble(instance, level)

        scored = [
            (share * worth(instance), -index, instance)
            for index, (share, instance) in enumerate(
                zip(shares, [*self._instances, *fitted], strict=True)
            )
            if share and not any(case in given for case in instance.cases)
        ]
        return max(scored)[2] if scored else None

    def _fitted(self, points: Array) -> list[Instance]:
        symbols = self._pool.table.inner_first(self._models.symbols)
        return [
            instance
            for symbol in symbols
            if symbol.kind in (*ANALYTIC, "pi")
            for seen in self._models.wrong_values(symbol, points)
            for source in separating(symbol, *seen)
            for instance in self._pool.of(source)
        ]

    def _by_cases(
        self, given: list[Fact], split: Or, points: Array, level: int, is_lemma: bool = False
    ) -> RealProof | None:
        """A lemma's later cases also know that its earlier ones, its guards, are false."""
        branches: list[RealProof] = []
        denied: list[Fact] = []
        for part in split.parts:
            new = facts(part)
            branch = self.refute(_with(given, [*denied, *new]), points, level)
            if branch is None or cited(branch).isdisjoint([*denied, *new]):
                return branch
            branches.append(branch)
            if is_lemma and isinstance(part, Atom) and part.relation != "=":
                denied += [] if part.negated() in given else [part.negated()]
        if not denied:
            return Split(split, tuple(branches))
        guards = list(zip(split.parts[:-1], branches, strict=False))
        closed = [self._real.refute([*facts(g), *facts(g, False)], ALGEBRAIC) for g, _ in guards]
        proof: RealProof = Split(
            split, (*(c or b for c, (_, b) in zip(closed, guards, strict=True)), branches[-1])
        )
        for guard, branch in reversed(guards):
            proof = Either(guard, branch, proof)
        return proof


def _with(given: list[Fact], new: Sequence[Fact]) -> list[Fact]:
    return [*given[:-1], *new, *given[-1:]]


def _is_level(instance: Instance) -> bool:
    source = instance.source
    return (
        isinstance(source, Estimate) and len(source.coefficients) == 1 and len(instance.cases) > 1
    )


def _has_level(given: list[Fact], instance: Instance) -> bool:
    """Whether two lemmas have bounded the same symbol by a number, on the same side."""
    poly = instance.cases[-1].poly
    return (
        sum(
            isinstance(f, Atom) and f.relation == ">" and (f.poly - poly).is_constant()
            for f in given
        )
        > 1
    )


def _trouble(instance: Instance, level: int) -> float:
    """Numerical bounds leave a gap. The more steps have failed, the likelier that there is none."""
    degree = max(degree_of(case.poly) for case in instance.cases)
    trouble = 1 + 0.05 * (len(instance.cases) - 1) + 0.25 * (degree - 1)
    if not isinstance(instance.source, Estimate | Tangent):
        return trouble - 0.05 * (instance.cases[-1].relation == ">")
    # Every point has pi slightly wrong, and that is seldom what matters.
    is_about_pi = isinstance(instance.source, Estimate) and isinstance(instance.fact, Atom)
    return 100 if is_about_pi else trouble * (1.3 + 0.2 * min(level, 6))
