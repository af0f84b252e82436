"""From a floating-point solution with a margin to an exact rational one."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from flint import fmpq, fmpq_mat
from scipy.linalg import qr

from dlpost.budget import Budget
from dlpost.numeric.numbers import to_float
from dlpost.numeric.sdp.cone import Column, Estimate, as_matrix, triangle, unpack

Gram = list[list[fmpq]]


def exact_solution(
    columns: Sequence[Column], free: int, sizes: Sequence[int], estimate: Estimate, budget: Budget
) -> tuple[list[fmpq], list[Gram]] | None:
    floats = np.concatenate([estimate.free, *(g[np.tril_indices(len(g))] for g in estimate.grams)])
    repair = _Repair(columns)
    coarsest = max(1, math.ceil(-math.log10(estimate.margin)) + 1)
    for digits in (coarsest, coarsest + 2, coarsest + 5):
        budget.check()
        values = [fmpq(round(value * 10**digits), 10**digits) for value in floats.tolist()]
        if not repair(values):
            continue
        grams = unpack(np.array([to_float(value) for value in values[free:]]), sizes)
        if all(np.linalg.eigvalsh(g)[0] > 1e-13 * (1 + abs(g).max()) for g in grams):
            return values[:free], _grams(values[free:], sizes)
    return None


def _grams(entries: list[fmpq], sizes: Sequence[int]) -> list[Gram]:
    grams, remaining = [], iter(entries)
    for size in sizes:
        gram = [[fmpq(0)] * size for _ in range(size)]
        for i, j in triangle(size):
            gram[i][j] = gram[j][i] = next(remaining)
        grams.append(gram)
    return grams


class _Repair:
    """Changes a few unknowns so that every equation holds.

    Most equations have an unknown of their own, which absorbs the error. The others are solved
    together, for unknowns chosen by pivoted QR so that the change is small.
    """

    def __init__(self, columns: Sequence[Column]) -> None:
        self._columns = columns
        self._own: dict[int, int] = {}
        for index, column in enumerate(columns):
            if len(column) == 1:
                [(row, coefficient)] = column.items()
                if row not in self._own or abs(coefficient) > abs(columns[self._own[row]][row]):
                    self._own[row] = index
        shared = [{r: c for r, c in column.items() if r not in self._own} for column in columns]
        involved = [index for index, column in enumerate(shared) if column]
        self._rows: list[int] = []
        self._chosen: list[int] = []
        if involved:
            matrix, self._rows = as_matrix([shared[index] for index in involved])
            dense = matrix.toarray()
            dense /= abs(dense).max(axis=1, keepdims=True) + 1e-300
            upper, order = qr(dense, mode="r", pivoting=True)
            rank = int((abs(upper.diagonal()) > 1e-11).sum())
            self._chosen = [involved[index] for index in order[:rank]]

    def __call__(self, values: list[fmpq]) -> bool:
        if self._rows:
            errors, width = self._errors(values), len(self._chosen)
            position = {row: index for index, row in enumerate(self._rows)}
            system = fmpq_mat(len(self._rows), width + 1)
            for j, column in enumerate([*(self._columns[i] for i in self._chosen), errors]):
                for row in column.keys() & position.keys():
                    system[position[row], j] = column[row]
            reduced, rank = system.rref()
            if rank != width or not reduced[width - 1, width - 1]:
                return False
            for j, index in enumerate(self._chosen):
                values[index] -= reduced[j, width]
        errors = self._errors(values)
        for row, index in self._own.items():
            values[index] -= errors.get(row, 0) / self._columns[index][row]
        return True

    def _errors(self, values: list[fmpq]) -> Column:
        errors: Column = {}
        for column, value in zip(self._columns, values, strict=True):
            if value:
                for row, coefficient in column.items():
                    errors[row] = errors.get(row, 0) + coefficient * value
        return errors
