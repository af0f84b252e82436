"""Polynomials over named symbols, as FLINT objects.

A name means nothing here: `symbols.py` says what each stands for. Polynomials that meet in one
operation must share a ring.
"""

from __future__ import annotations

import copyreg
import re
from collections.abc import Collection, Hashable, Iterable, Iterator, Mapping, Sequence
from functools import lru_cache
from itertools import compress
from typing import Any, TypeAlias, cast

from flint import fmpq, fmpq_mpoly, fmpq_mpoly_ctx, fmpz

Poly: TypeAlias = fmpq_mpoly
Ring: TypeAlias = fmpq_mpoly_ctx
Monomial: TypeAlias = tuple[int, ...]
Powers: TypeAlias = tuple[tuple[int, int], ...]

_NUMBER = re.compile(r"([0-9]+)(?:/(0*[1-9][0-9]*))?")
_POWER = re.compile(r"(.+)\^([0-9]{1,6})")
# FLINT lists an exponent for every symbol of a ring, and factors or moves a polynomial in time
# that grows with the square of their number. From this many on, it pays to avoid that.
_WIDE = 48
_LABEL = re.compile(r"[^-+*^()0-9 ][^*^() ]*")


def ring_of(symbols: Iterable[str], order: Any = "degrevlex") -> Ring:
    """The ring with these symbols, in this order."""
    # FLINT takes ASCII names only. No symbol holds a backslash, so the escape is reversible.
    escaped = tuple(s.encode("ascii", "backslashreplace").decode() for s in symbols)
    return fmpq_mpoly_ctx.get(escaped, order)


def _unescape(text: str) -> str:
    return text.encode().decode("unicode_escape") if "\\" in text else text


@lru_cache(maxsize=1024)
def ring_symbols(ring: Ring) -> tuple[str, ...]:
    return tuple(_unescape(name) for name in ring.names())


@lru_cache(maxsize=1024)
def positions(ring: Ring) -> dict[str, int]:
    return {symbol: index for index, symbol in enumerate(ring_symbols(ring))}


def variable(ring: Ring, symbol: str) -> Poly:
    return ring.gen(positions(ring)[symbol])


def symbols_of(poly: Poly) -> list[str]:
    """The symbols that occur in `poly`, in ring order."""
    names = ring_symbols(poly.context())
    return [names[position] for position in positions_in(poly)]


def positions_in(poly: Poly) -> list[int]:
    """The positions of the symbols that occur in `poly`, in rising order."""
    if poly.is_constant():
        return []
    ring = poly.context()
    if ring.nvars() > 4 * _WIDE * len(poly) and (index := _spelling(ring)) is not None:
        return sorted({i for powers in _spelt_powers(str(poly), index) for i, _ in powers})
    degrees = poly.degrees()
    return list(compress(range(len(degrees)), degrees))


def terms_of(poly: Poly) -> list[tuple[Monomial, fmpq]]:
    return [(tuple(map(int, monomial)), coefficient) for monomial, coefficient in poly.terms()]


def sparse_terms(poly: Poly) -> list[tuple[Powers, fmpq]]:
    """The terms, each with the positions and exponents of its symbols."""
    if poly.is_constant():
        return [((), c) for c in poly.coeffs()]
    ring = poly.context()
    if ring.nvars() >= _WIDE and (index := _spelling(ring)) is not None:
        return list(zip(_spelt_powers(str(poly), index), poly.coeffs(), strict=False))
    every = range(ring.nvars())
    return [(tuple([(i, int(m[i])) for i in compress(every, m)]), c) for m, c in poly.terms()]


@lru_cache(maxsize=64)
def _spelling(ring: Ring) -> dict[str, int] | None:
    """The position of each name, if the text of a polynomial splits into names in one way."""
    index = {name: position for position, name in enumerate(ring.names())}
    return index if all(_LABEL.fullmatch(_outline(name)) for name in index) else None


def _outline(name: str) -> str:
    """The name with all that stands in brackets left out."""
    count = 1
    while count:
        name, count = re.subn(r"\([^()]*\)", "_", name) if "(" in name else (name, 0)
    return name


def _spelt_powers(text: str, index: Mapping[str, int]) -> Iterator[Powers]:
    split = _split_outside_brackets if "(" in text else str.split
    for word in split(text.removeprefix("-"), " ")[::2]:
        powers = []
        for factor in split(word, "*"):
            if factor in index:
                powers.append((index[factor], 1))
            elif not factor[0].isdigit():
                name, _, exponent = factor.rpartition("^")
                powers.append((index[name], int(exponent)))
        yield tuple(powers)


def from_sparse(ring: Ring, terms: Iterable[tuple[Iterable[tuple[int, int]], fmpq]]) -> Poly:
    """The inverse of `sparse_terms`."""
    return total(
        ring, (product(ring, (ring.gen(i) ** e for i, e in powers)) * c for powers, c in terms)
    )


def projected(poly: Poly, ring: Ring, mapping: Mapping[int, int]) -> Poly:
    """The polynomial in another ring. `mapping` gives the new position of each of its symbols."""
    if poly.context().nvars() * ring.nvars() < _WIDE**2 * (len(poly) + 4):
        return cast(Poly, cast(Any, poly).project_to_context(ring, mapping))
    terms = sparse_terms(poly)
    return from_sparse(ring, (([(mapping[i], e) for i, e in powers], c) for powers, c in terms))


def factors_of(poly: Poly) -> list[tuple[Poly, int]]:
    """The irreducible factors with their multiplicities, found in a ring of their own symbols."""
    ring = poly.context()
    if poly.total_degree() <= 1:
        return [] if poly.is_constant() else [(normalised(poly), 1)]
    terms = sparse_terms(poly)
    used = sorted({position for powers, _ in terms for position, _ in powers})
    place = {position: i for i, position in enumerate(used)}
    narrow = tuple((tuple((place[i], e) for i, e in powers), c) for powers, c in terms)
    factors = _narrow_factors(narrow, len(used))
    if [count for _, count in factors] == [1]:
        return [(normalised(poly), 1)]
    return [
        (from_sparse(ring, (([(used[i], e) for i, e in m], c) for m, c in factor)), count)
        for factor, count in factors
    ]


@lru_cache(maxsize=4096)
def _narrow_factors(
    terms: tuple[tuple[Powers, fmpq], ...], symbols: int
) -> list[tuple[list[tuple[Powers, fmpq]], int]]:
    poly = from_sparse(fmpq_mpoly_ctx.get(("x", symbols), "degrevlex"), terms)
    return [(sparse_terms(factor), int(count)) for factor, count in poly.factor()[1]]


def degree_of(poly: Poly) -> int:
    return int(poly.total_degree())


def degree_in(poly: Poly, symbols: Collection[str]) -> int:
    if set(symbols_of(poly)).issubset(symbols):
        return max(0, degree_of(poly))
    index = [i for symbol, i in positions(poly.context()).items() if symbol in symbols]
    return max(int(sum(monomial[i] for i in index)) for monomial in poly.monoms())


def move(poly: Poly, ring: Ring) -> Poly:
    """The same polynomial in another ring, which must have its symbols."""
    if poly.context() is ring:
        return poly
    mapping = _mapping(poly.context(), ring)
    # FLINT would silently set a missing symbol to zero.
    if len(mapping) < poly.context().nvars() and set(symbols_of(poly)) - positions(ring).keys():
        raise ValueError("a polynomial has a symbol that its ring lacks")
    return projected(poly, ring, mapping)


def relabelled(poly: Poly, ring: Ring) -> Poly:
    """The polynomial in a ring with as many symbols, under other names."""
    if poly.context() is ring:
        return poly
    return projected(poly, ring, _identity(ring.nvars()))


@lru_cache(maxsize=64)
def _identity(count: int) -> dict[int, int]:
    return {position: position for position in range(count)}


@lru_cache(maxsize=1024)
def _mapping(source: Ring, target: Ring) -> dict[int, int]:
    index = positions(target)
    return {i: index[s] for i, s in enumerate(ring_symbols(source)) if s in index}


def substitute(poly: Poly, values: Mapping[str, Poly]) -> Poly:
    """Replace symbols, all at once, by polynomials of the same ring."""
    ring = poly.context()
    used = [s for s in symbols_of(poly) if s in values]
    if all(values[s].is_constant() for s in used):
        return poly.subs({positions(ring)[s]: values[s].leading_coefficient() for s in used})
    images = [values.get(s, g) for s, g in zip(ring_symbols(ring), ring.gens(), strict=True)]
    return poly.compose(*images)


def total(ring: Ring, polys: Iterable[Poly]) -> Poly:
    """The sum, added in pairs so that a long one takes nearly linear time."""
    row = list(polys) or [ring.constant(0)]
    while len(row) > 1:
        row = [a + b for a, b in zip(row[::2], row[1::2], strict=False)] + row[len(row) & ~1 :]
    return row[0]


def product(ring: Ring, polys: Iterable[Poly]) -> Poly:
    result = ring.constant(1)
    for poly in polys:
        result = result * poly
    return result


def primitive(poly: Poly) -> Poly:
    """The positive multiple of `poly` that has coprime integer coefficients."""
    content = fmpq(0)
    for coefficient in poly.coeffs():
        content = content.gcd(coefficient)
    return poly / content if content else poly


def normalised(poly: Poly) -> Poly:
    """The primitive multiple of `poly` that has a positive leading coefficient."""
    return primitive(-poly if poly.leading_coefficient() < 0 else poly)


def key(poly: Poly) -> Hashable:
    """A hashable value that identifies `poly` within its ring."""
    return str(poly)


def distinct(polys: Iterable[Poly]) -> list[Poly]:
    return list({key(poly): poly for poly in polys}.values())


# The expanded text form, which is also valid `.dl`


def show(poly: Poly) -> str:
    return _unescape(str(poly))


def read(text: str, ring: Ring) -> Poly:
    """The inverse of `show`. Raises ValueError on anything else."""
    index, listed = positions(ring), read_terms(text)
    for symbol in (symbol for _, powers in listed for symbol, _ in powers if symbol not in index):
        raise ValueError(f"{symbol[:40]!r} is not a listed symbol")
    if len(index) >= _WIDE:
        return from_sparse(ring, (([(index[s], e) for s, e in powers], c) for c, powers in listed))
    terms: dict[Monomial, fmpq] = {}
    for coefficient, powers in listed:
        exponents = [0] * len(index)
        for symbol, exponent in powers:
            exponents[index[symbol]] += exponent
        terms[tuple(exponents)] = terms.get(tuple(exponents), fmpq(0)) + coefficient
    return ring.from_dict(terms)


def read_number(text: str) -> fmpq:
    if (match := _NUMBER.fullmatch(text.removeprefix("-"))) is None:
        raise ValueError(f"{text[:40]!r} is not a rational number")
    value = fmpq(fmpz(match[1]), fmpz(match[2] or 1))
    return -value if text.startswith("-") else value


def read_terms(text: str) -> list[tuple[fmpq, list[tuple[str, int]]]]:
    words = ["+", *_split_outside_brackets(text, " ")]
    if len(words) % 2 or set(words[::2]) - {"+", "-"}:
        raise ValueError(f"{text[:40]!r} is not an expanded polynomial")
    terms = []
    for sign, word in zip(words[::2], words[1::2], strict=True):
        coefficient = fmpq(1 if (sign == "-") == word.startswith("-") else -1)
        powers = []
        for factor in _split_outside_brackets(word.removeprefix("-"), "*"):
            if factor[:1].isdigit():
                coefficient *= read_number(factor)
            else:
                power = _POWER.fullmatch(factor)
                powers.append((power[1], int(power[2])) if power else (factor, 1))
        terms.append((coefficient, powers))
    return terms


def _split_outside_brackets(text: str, separator: str) -> list[str]:
    pieces: list[str] = []
    depth = 0
    for piece in text.split(separator):
        if depth:
            pieces[-1] += separator + piece
        else:
            pieces.append(piece)
        depth += piece.count("(") - piece.count(")")
    return pieces


# FLINT's polynomials do not pickle, and queries and results travel between processes.


def _restore(names: Sequence[str], text: str) -> Poly:
    # FLINT's own reader is fast but takes neither brackets in names nor untrusted text.
    ring = fmpq_mpoly_ctx.get(tuple(names), "degrevlex")
    if 0 < len(names) < _WIDE and len(text) < 20_000 and all(map(str.isidentifier, names)):
        return fmpq_mpoly(text, ring)
    return read(_unescape(text), ring)


_names = lru_cache(maxsize=1024)(fmpq_mpoly_ctx.names)
copyreg.pickle(fmpq_mpoly, lambda poly: (_restore, (_names(poly.context()), str(poly))))
