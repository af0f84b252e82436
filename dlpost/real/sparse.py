"""Atoms as lists of terms, whose cost does not depend on the size of the ring."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from functools import lru_cache
from itertools import compress
from typing import TypeAlias, TypeVar

from flint import fmpq

from dlpost.algebra.substitution import coefficients_in
from dlpost.logic.dependence import reachable
from dlpost.logic.formula import Atom, Formula, atoms
from dlpost.logic.poly import Poly, Ring, primitive, product, ring_symbols, variable

Monomial: TypeAlias = tuple[tuple[str, int], ...]
Term: TypeAlias = tuple[Monomial, fmpq]
_F = TypeVar("_F", bound=Formula)

# Coefficients of one polynomial that differ by fewer bits than this need no change of units.
_ORDINARY_SPREAD = 10


@lru_cache(maxsize=1 << 14)
def terms(atom: Atom) -> tuple[Term, ...]:
    names = ring_symbols(atom.poly.context())
    return tuple(
        (tuple(zip(compress(names, m), map(int, filter(None, m)), strict=True)), c)
        for m, c in atom.poly.terms()
    )


@lru_cache(maxsize=1 << 14)
def degrees(atom: Atom) -> dict[str, int]:
    found: dict[str, int] = {}
    for monomial, _ in terms(atom):
        for name, power in monomial:
            found[name] = max(power, found.get(name, 0))
    return found


@lru_cache(maxsize=1 << 13)
def coefficients(atom: Atom, name: str) -> tuple[Poly, ...]:
    """The atom's polynomial as one in this symbol, lowest power first."""
    return tuple(coefficients_in(atom.poly, variable(atom.poly.context(), name)))


@lru_cache(maxsize=1 << 13)
def headed(atom: Atom) -> tuple[Atom, fmpq]:
    """The polynomial, up to a positive factor, as one with no constant term plus a number."""
    constant = dict(terms(atom)[-1:]).get((), fmpq(0))
    head = primitive(atom.poly - constant)
    return Atom(head, ">="), constant * head.leading_coefficient() / atom.poly.leading_coefficient()


def poly_of(ring: Ring, monomial: Iterable[tuple[str, int]]) -> Poly:
    return product(ring, (variable(ring, name) ** power for name, power in monomial))


def symbols_of_fact(fact: Formula) -> frozenset[str]:
    return fact.symbols if isinstance(fact, Atom) else _symbols_of_compound(fact)


@lru_cache(maxsize=1 << 12)
def _symbols_of_compound(fact: Formula) -> frozenset[str]:
    return frozenset[str]().union(*(atom.symbols for atom in atoms(fact)))


def components(given: Sequence[_F]) -> list[list[_F]]:
    """The groups that share no symbol, each in the given order, that of the last fact first."""
    symbols = [symbols_of_fact(fact) for fact in given]
    users = defaultdict(list)
    for index, own in enumerate(symbols):
        for name in own:
            users[name].append(index)
    groups, seen = [], set[int]()
    for start in reversed(range(len(given))):
        if start not in seen:
            group = reachable([start], lambda i: (j for x in symbols[i] for j in users.pop(x, ())))
            seen |= group
            groups.append([given[index] for index in sorted(group)])
    return groups


def log2(value: fmpq) -> float:
    return math.log2(abs(int(value.p))) - math.log2(int(value.q))


def units(given: Sequence[Atom]) -> dict[str, int]:
    """For each symbol a power of two, in units of which each atom's terms are of like size.

    Empty if the atoms are well scaled as they stand, which spares the import of NumPy.
    """
    sizes = ([round(log2(c)) for _, c in terms(atom)] for atom in given if atom.poly)
    if all(max(own) - min(own) < _ORDINARY_SPREAD for own in sizes):
        return {}
    from dlpost.numeric.evaluate.units import balanced, sizes_of

    names = sorted({name for atom in given for name in atom.symbols})
    logs = balanced([(1.0, sizes_of(atom.poly)) for atom in given if atom.poly], names, 1e-4, {})
    return {name: round(log) for name, log in zip(names, logs, strict=True)}


def in_units(row: Iterable[Term], scales: dict[str, int]) -> list[tuple[Monomial, float]]:
    """The terms in floating point and in these units, with the largest of size about one."""
    if scales:
        row = [(m, c * fmpq(2) ** sum(scales.get(x, 0) * e for x, e in m)) for m, c in row]
    row = list(row)
    largest = max((abs(c) for _, c in row), default=fmpq(1))
    return [(m, float(c / largest)) for m, c in row]
