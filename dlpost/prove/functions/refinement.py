"""Contradictions by refinement: a point that satisfies the polynomial facts but gives a function
a wrong value shows which lemma, or which case split, is missing."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from dlpost.kernel.arithmetic.evidence import Either, Estimate, RealProof, Split, Tangent
from dlpost.kernel.arithmetic.properties import ANALYTIC
from dlpost.logic.formula import Atom, Fact, Not, Or, all_of, facts
from dlpost.logic.poly import degree_of, key, primitive
from dlpost.numeric.approximation import Clauses
from dlpost.numeric.evaluation import Array, Evaluator, Margin, Projector, scattered
from dlpost.numeric.frame import Frame
from dlpost.numeric.space import Space
from dlpost.prove.functions.estimates import separating
from dlpost.prove.functions.pool import Instance, Pool
from dlpost.real.identities import cited
from dlpost.real.prover import ALGEBRAIC, LIGHT, Depth, RealProver

_POINTS, _DEEPEST = 40, 24
# The relative errors that are forgiven in points of a set, and in points that only come near it.
_ROUNDING, _NEARLY = 1e-11, 1e-4


class Refinement:
    """One question. `symbols` are all that it mentions, with those in their arguments."""

    def __init__(
        self,
        real: RealProver,
        pool: Pool,
        instances: list[Instance],
        symbols: Sequence[str],
        depth: Depth,
        frame: Frame | None,
    ) -> None:
        self._real, self._pool, self._depth, self._frame = real, pool, depth, frame
        self._symbols, self._instances = list(symbols), instances
        self._space = Space(pool.table, symbols)
        self._clauses = Clauses([instance.cases for instance in instances], self._symbols)
        self._random = np.random.default_rng(0)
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
        points, inside = self._models(plain, near)
        if self._has_true_model(given, points[inside] if inside.any() else points):
            self.is_satisfiable = True
            return None
        if inside.any():
            return self._narrow(given, points[inside], level, _ROUNDING)
        if proof := self._by_polynomials(plain, LIGHT):
            return proof
        # The set may be too thin to find, so the nearest points stand in.
        self._setbacks_left -= 1
        if self._setbacks_left >= 0 and len(nearest := _nearest(plain, self._symbols, points)):
            proof = self._narrow(given, nearest, level, _NEARLY)
        return proof or (None if self.is_satisfiable else self._by_polynomials(plain, self._depth))

    def _by_polynomials(self, plain: list[Fact], depth: Depth) -> RealProof | None:
        return self._real.implies(plain[:-1], Not(all_of(plain[-1:])), depth, self._frame)

    def _narrow(
        self, given: list[Fact], points: Array, level: int, tolerance: float
    ) -> RealProof | None:
        """Rule out the points, by a case split or by a lemma."""
        splits = [fact for fact in reversed(given) if isinstance(fact, Or)]
        split = next((split for split in splits if self._is_open(split, points)), None)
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

    def _models(self, plain: list[Fact], near: Array | None) -> tuple[Array, Array]:
        """Points spread over the set: a cluster would be ruled out by too small a step."""
        project = Projector(_flattened(plain), self._symbols)
        starts = scattered(_POINTS, len(self._symbols), self._random)
        starts[::2] = self._space.complete(starts[::2].copy())
        if near is not None:
            starts[: len(near[: _POINTS // 2])] = near[: _POINTS // 2]
        points, inside = project(self._with_pi(starts), 25)
        if not inside.any():
            return points, inside
        first = points[inside][self._random.integers(inside.sum(), size=_POINTS)]
        steps = scattered(_POINTS, len(self._symbols), self._random) * (abs(first) + 0.1) / 4
        more, stayed = project(self._with_pi(first + steps), 15)
        # The middle of two points often lies deeper inside than either.
        middles, deep = project((first + np.where(stayed[:, None], more, first)[::-1]) / 2, 5)
        found = np.concatenate([more[stayed], middles[deep][::2], points[inside][::2]])
        return found, np.ones(len(found), dtype=bool)

    def _with_pi(self, points: Array) -> Array:
        if self._pool.pi in self._symbols:
            points[:, self._symbols.index(self._pool.pi)] = np.pi
        return points

    def _has_true_model(self, given: list[Fact], points: Array) -> bool:
        essential = self._space.essential(given)
        moved, inside = Projector(_flattened(essential), self._space)(
            np.nan_to_num(points[-24:]), 12
        )
        for split in (fact for fact in essential if isinstance(fact, Or)):
            inside &= Margin(split, self._space)(moved) > 0
        return bool(inside.any())

    def _is_open(self, split: Or, points: Array) -> bool:
        return bool((Margin(split, self._symbols, 1e-9)(points) < 0).mean() > 0.3)

    def _best(
        self, given: list[Fact], points: Array, level: int, tolerance: float
    ) -> Instance | None:
        """The lemma that rules out the most points for the least trouble."""
        # One constant bound after another would only creep along a curve.
        fitted = [i for i in self._fitted(points) if not _is_level(i) or not _has_level(given, i)]
        shares = self._clauses.failing(points, tolerance)
        shares += Clauses([instance.cases for instance in fitted], self._symbols).failing(
            points, tolerance
        )
        scored = [
            (share / _trouble(instance, level), -index, instance)
            for index, (share, instance) in enumerate(
                zip(shares, [*self._instances, *fitted], strict=True)
            )
            if share and not any(case in given for case in instance.cases)
        ]
        return max(scored)[2] if scored else None

    def _fitted(self, points: Array) -> list[Instance]:
        found: list[Instance] = []
        errors = np.nan_to_num(points - self._space.complete(points.copy()))
        for symbol in self._pool.table.inner_first(self._symbols):
            if symbol.kind in (*ANALYTIC, "pi"):
                column = self._symbols.index(symbol.name)
                arguments = Evaluator(
                    symbol.arguments or [self._real.ring.constant(0)], self._symbols
                )(points)[:, 0]
                order = np.argsort(abs(errors[:, column]))
                for row in {order[len(order) // 4], order[3 * len(order) // 4]}:
                    seen = arguments[row], points[row, column], arguments.min(), arguments.max()
                    sources = separating(symbol, *map(float, seen))
                    found += [i for source in sources for i in self._pool.of(source)]
        return found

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


def _flattened(given: Sequence[Fact]) -> list[Atom]:
    """The atoms, with opposite weak inequalities as the equation that points can be moved onto."""
    plain = dict.fromkeys(fact for fact in given if isinstance(fact, Atom))
    weak = {atom: primitive(atom.poly) for atom in plain if atom.relation == ">="}
    sides = {key(poly) for poly in weak.values()}
    return [Atom(a.poly, "=") if a in weak and key(-weak[a]) in sides else a for a in plain]


def _with(given: list[Fact], new: Sequence[Fact]) -> list[Fact]:
    return [*given[:-1], *new, *given[-1:]]


def _nearest(plain: list[Fact], symbols: list[str], points: Array) -> Array:
    """The points that all but satisfy the facts."""
    return np.asarray(points[Margin(all_of(plain), symbols, _NEARLY)(points) >= 0])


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
