"""Polynomial identities with positive semidefinite unknowns, solved exactly.

Clarabel maximises the least eigenvalue of all Gram matrices. If that margin is positive, the
solution is rounded and projected onto the identities (Peyrl and Parrilo, 2008). If it is zero, all
solutions lie on a face of the cone: the bases are cut down to that face and the problem is solved
again.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np
from flint import fmpq

from dlpost.budget import Budget
from dlpost.logic.poly import Poly, sparse_terms, total
from dlpost.numeric.evaluate.arrays import Array, simplest, unit
from dlpost.numeric.sdp.cone import Column, Estimate, as_matrix, maximise_margin, triangle
from dlpost.numeric.sdp.rounding import exact_solution
from dlpost.numeric.sdp.schur import least_first

_Sparse = dict[int, fmpq]
_MOST_REDUCTIONS = 8
_BITS = 20


def _sparse(poly: Poly, identity: int = 0) -> _Sparse:
    """Monomials as integers that add when multiplied. The lowest field names the identity."""
    return {
        identity + sum(e << _BITS * (i + 1) for i, e in powers): c
        for powers, c in sparse_terms(poly)
    }


def _times(a: _Sparse, b: _Sparse) -> _Sparse:
    if len(a) == 1:
        [(shift, scale)] = a.items()
        return {m + shift: c * scale for m, c in b.items()}
    result: _Sparse = {}
    for m, c in a.items():
        for n, d in b.items():
            result[m + n] = result.get(m + n, 0) + c * d
    return {m: c for m, c in result.items() if c}


def _in_identities(parts: Iterable[tuple[int, Poly]]) -> _Sparse:
    return {m: c for identity, poly in parts for m, c in _sparse(poly, identity).items()}


@dataclass(eq=False)
class Block:
    """An unknown sum of squares over `basis`. Solving may shrink the basis, and fills `gram`."""

    basis: list[Poly]
    factor: _Sparse
    gram: list[list[fmpq]] = field(default_factory=list)
    columns: dict[tuple[int, int], Column] = field(default_factory=dict)

    def rebase(self, basis: list[Poly]) -> None:
        self.basis = basis
        sparse = [_sparse(poly) for poly in basis]
        single = [_times(element, self.factor) for element in sparse]
        double = [{m: 2 * c for m, c in row.items()} for row in single]
        self.columns = {
            (i, j): _times(sparse[i], (single if i == j else double)[j])
            for i, j in triangle(len(basis))
        }

    def drop(self, gone: set[int]) -> None:
        kept = [i for i in range(len(self.basis)) if i not in gone]
        self.basis = [self.basis[i] for i in kept]
        self.columns = {(i, j): self.columns[kept[i], kept[j]] for i, j in triangle(len(kept))}


class Program:
    """Numbered identities, each saying that a sum of unknown terms is the zero polynomial."""

    def __init__(self, budget: Budget) -> None:
        self._budget = budget
        self._free: list[Column] = []
        self._blocks: list[Block] = []
        self._needs: list[Sequence[Block]] = []
        self.values: list[fmpq] = []
        # Whether failure came from a margin too near zero to tell, rather than a negative one.
        self.borderline = False
        self.too_large = False

    def free(self, parts: Iterable[tuple[int, Poly]]) -> int:
        """An unknown number times these polynomials, each in its identity. Indexes `values`."""
        self._free.append(_in_identities(parts))
        return len(self._free) - 1

    def squares(self, basis: Sequence[Poly], parts: Iterable[tuple[int, Poly]]) -> Block:
        """An unknown sum of squares times these polynomials, each in its identity."""
        block = Block([], _in_identities(parts))
        block.rebase(list(basis))
        self._blocks.append(block)
        return block

    def need_one_of(self, blocks: Sequence[Block]) -> None:
        """The identities are homogeneous, so something must be kept from vanishing."""
        self._needs.append(blocks)

    def estimate(self, most_work: float) -> Estimate | None:
        """A floating-point solution, unless the problem is plainly infeasible or too large."""
        self._prune()
        if not all(any(block.basis for block in need) for need in self._needs):
            return None
        sizes = [len(block.basis) for block in self._live()]
        if work(sizes) > most_work:
            self.too_large = True
            return None
        self._budget.spend(0.015 + work(sizes))
        return maximise_margin(self._columns(), len(self._free), sizes, self._budget)

    def least(self, unknown: int, fixed: int, most_work: float) -> float | None:
        """About the least value, from zero up, of one free unknown, where `fixed` is 1."""
        free = [column for i, column in enumerate(self._free) if i not in (unknown, fixed)]
        self._prune()
        sizes = [len(block.basis) for block in self._live()]
        self.too_large = work(sizes) > most_work
        if self.too_large:
            return None
        self._budget.spend(0.03 + 2 * work(sizes))
        entries = self._columns()[len(self._free) :]
        matrix, _ = as_matrix([*free, self._free[unknown], *entries, self._free[fixed]])
        wanted = -matrix[:, -1].toarray().ravel()
        return least_first(matrix[:, :-1], wanted, len(free), [1, *sizes], self._budget)

    def solve(self, most_work: float) -> bool:
        for _ in range(_MOST_REDUCTIONS):
            estimate = self.estimate(most_work)
            if estimate is None or estimate.margin < -1e-6:
                return False
            self.borderline = True
            if estimate.margin > 1e-9 and self._round(estimate):
                return True
            if not self._reduce_face(estimate):
                return False
        return False

    def _live(self) -> list[Block]:
        return [block for block in self._blocks if block.basis]

    def _columns(self) -> list[Column]:
        return self._free + [c for block in self._live() for c in block.columns.values()]

    def _prune(self) -> None:
        """If only diagonal entries of one sign meet in a coefficient, all of them are zero."""
        while True:
            self._budget.check()
            mixed = {row for column in self._free for row in column}
            signs: dict[int, bool] = {}
            for block in self._blocks:
                for (i, j), column in block.columns.items():
                    if i != j:
                        mixed.update(column)
                    else:
                        mixed.update(
                            r for r, c in column.items() if signs.setdefault(r, c > 0) != (c > 0)
                        )
            changed = False
            for block in self._blocks:
                size = len(block.basis)
                if gone := {i for i in range(size) if not mixed.issuperset(block.columns[i, i])}:
                    block.drop(gone)
                    changed = True
            if not changed:
                return

    def _round(self, estimate: Estimate) -> bool:
        blocks = self._live()
        sizes = [len(block.basis) for block in blocks]
        solution = exact_solution(self._columns(), len(self._free), sizes, estimate, self._budget)
        if solution is None:
            return False
        self.values, grams = solution
        for block, gram in zip(blocks, grams, strict=True):
            block.gram = gram
        return True

    def _reduce_face(self, estimate: Estimate) -> bool:
        """Drop the basis elements that are unused; if there are none, the unused directions."""
        triples = list(zip(self._live(), estimate.grams, estimate.duals, strict=True))
        changed = False
        for block, gram, dual in triples:
            unused = (gram.diagonal() < 1e-6) & (gram.diagonal() < dual.diagonal())
            if unused.any():
                block.drop(set(np.flatnonzero(unused).tolist()))
                changed = True
        if changed:
            return True
        for block, gram, dual in triples:
            values, vectors = np.linalg.eigh(gram)
            null = (values < 1e-5) & (values < np.einsum("ij,ik,kj->j", vectors, dual, vectors))
            if null.any():
                block.rebase(_complement(block.basis, vectors[:, null].T))
                changed = True
        return changed


def work(sizes: Iterable[int]) -> float:
    """The nominal seconds that a problem with Gram matrices of these sizes takes."""
    return sum(3e-4 + 1.2e-4 * size**2 + 4e-8 * size**4 for size in sizes)


def _complement(basis: list[Poly], null: Array) -> list[Poly]:
    """The combinations of `basis` that are orthogonal to the rows of `null`, made rational."""
    rows, pivots = null.copy(), []
    for index, row in enumerate(rows):
        # Among large entries take the first, so that the entries come out as simple ratios.
        pivots.append(pivot := int(np.argmax(abs(row) > abs(row).max() / 3)))
        row /= row[pivot]
        others = np.arange(len(rows)) != index
        rows[others] -= np.outer(rows[others, pivot], row)
    ring = basis[0].context()
    return [
        unit(
            poly
            - total(ring, (basis[p] * simplest(rows[i, j], 2e-4) for i, p in enumerate(pivots)))
        )
        for j, poly in enumerate(basis)
        if j not in pivots
    ]
