"""The units in which a problem's numbers are of ordinary size."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence

import numpy as np
from flint import fmpq

from dlpost.kernel.flows.context import Context
from dlpost.logic.formula import And, Formula, atoms
from dlpost.logic.poly import Poly, ring_symbols, sparse_terms, variable
from dlpost.logic.symbols import Symbol
from dlpost.logic.translation import KINKS
from dlpost.numeric.evaluate.arrays import Array

# The logarithm of a term's size: a constant, plus multiples of the logarithms of the scales.
_Size = tuple[float, dict[str, float]]
_TIME, _ONE = "", (0.0, dict[str, float]())
# Scales within this many doublings of one are left alone.
_ORDINARY = 5


def natural_scales(
    context: Context, target: Formula, symbols: Sequence[str]
) -> tuple[Array, float]:
    """Powers of two, for the symbols and for time, that make terms which are added alike."""
    groups = [(weight, sizes) for weight, sizes in _sums(context, target, symbols) if sizes[1:]]
    if all(abs(size - sizes[0][0]) <= 3 for _, sizes in groups for size, _ in sizes):
        return np.ones(len(symbols)), 1.0
    logs = balanced(groups, [*symbols, _TIME], 1e-6, {}).round().clip(-300, 300)
    scales = 2.0 ** np.where(abs(logs) > _ORDINARY, logs, 0)
    return scales[:-1], float(scales[-1])


def balanced(
    sums: Iterable[tuple[float, list[_Size]]],
    symbols: Sequence[str],
    pull: float,
    usual: Mapping[str, int],
) -> Array:
    """The logarithms of scales that bring the terms of each weighted sum closest together.

    This is least squares, so a change of units changes the scales to match, but for a `pull`
    towards the `usual` ones.
    """
    column = {x: index for index, x in enumerate(symbols)}
    normal, right = pull * np.eye(len(column)), np.array([pull * usual.get(x, 0) for x in symbols])
    for weight, sizes in sums:
        own = list({x: None for _, powers in sizes for x in powers})
        rows = np.array([[*(powers.get(x, 0) for x in own), size] for size, powers in sizes])
        rows -= rows.mean(axis=0)
        products, places = rows.T @ rows * weight / len(sizes), [column[x] for x in own]
        normal[np.ix_(places, places)] += products[:-1, :-1]
        right[places] -= products[:-1, -1]
    return np.linalg.solve(normal, right)


def magnitude(numbers: Iterable[fmpq]) -> fmpq:
    """A power of two near the largest size, or 1 if that is ordinary."""
    largest = max(map(abs, numbers), default=fmpq(0)) or fmpq(1)
    doublings = int(largest.p).bit_length() - int(largest.q).bit_length()
    return fmpq(2) ** (doublings if abs(doublings) > 2 * _ORDINARY else 0)


def _sums(
    context: Context, target: Formula, symbols: Sequence[str]
) -> Iterator[tuple[float, list[_Size]]]:
    for atom in dict.fromkeys(atoms(And((*context.initial, target)))):
        yield 1, sizes_of(atom.poly)
    for x, rate in context.ode.equations:
        yield 0.25, [(0, {x: 1, _TIME: -1}), *sizes_of(rate)]
    for symbol in context.table.inner_first(set(symbols)):
        yield from ((1, sizes) for sizes in _relations(symbol))


def _relations(symbol: Symbol) -> list[list[_Size]]:
    if not symbol.arguments:
        return []
    first = symbol.arguments[0]
    own = variable(first.context(), symbol.name)
    if symbol.kind == "inverse":
        return [sizes_of(own * first - 1)]
    if symbol.kind == "root":
        return [sizes_of(own ** int(symbol.arguments[1].leading_coefficient().p) - first)]
    if symbol.kind in ("old", *KINKS):
        return [[size for poly in (own, *symbol.arguments) for size in sizes_of(poly)]]
    if symbol.kind == "power":
        exponent = symbol.arguments[1]
        if not exponent.is_constant():
            return [sizes_of(first), [_ONE, *sizes_of(exponent)]]
        ratio = float(exponent.leading_coefficient())
        raised = [(ratio * c, {x: ratio * e for x, e in p.items()}) for c, p in sizes_of(first)]
        return [sizes_of(own) + raised]
    return [[_ONE, *sizes_of(own)], [_ONE, *sizes_of(first)]]


def sizes_of(poly: Poly) -> list[_Size]:
    names = ring_symbols(poly.context())
    return [
        (math.log2(abs(int(c.p))) - math.log2(int(c.q)), {names[i]: e for i, e in powers})
        for powers, c in sparse_terms(poly)
    ]
