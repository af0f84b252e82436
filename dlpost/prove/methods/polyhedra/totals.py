"""Sums that never rise: with `x + y = 1` and `y >= 0`, the factor `1 - x` keeps its sign."""

from __future__ import annotations

from collections.abc import Iterator

from flint import fmpq

from dlpost.budget import Budget
from dlpost.kernel.faces.region import Setting, summands
from dlpost.kernel.faces.signs import number
from dlpost.logic import claim as c
from dlpost.logic import term as t
from dlpost.prove.methods.polyhedra.facets import stated, upright


def totals(setting: Setting, budget: Budget) -> Iterator[c.Compare]:
    """The sums with positive weights in which all gains cancel, at their starting values."""
    from dlpost.algebra.modular import primes, rational, residue
    from dlpost.algebra.nonnegative import nonnegative_vectors
    from dlpost.algebra.sparse import add_multiple, sparse_kernel

    values = dict(_starting_values(setting))
    names, prime = [name for name in setting.rates if name in values], next(primes())
    columns: list[dict[frozenset[tuple[t.Term, int]], int]] = [{} for _ in names]
    gains = set()
    for name, column in zip(names, columns, strict=True):
        for weight, factors in map(_weighted, summands(setting.rates[name], False)):
            if weight.q % prime:
                add_multiple(column, {factors: 1}, int(residue(weight, prime)), prime)
            if weight > 0:
                gains.add(factors)
    # A summand that is a loss wherever it stands can only make a sum fall.
    columns = [{key: entry for key, entry in col.items() if key in gains} for col in columns]
    basis = [
        {index: rational(entry, prime) or fmpq(0) for index, entry in vector.items()}
        for vector in sparse_kernel(columns, prime, budget)
    ]
    for law in nonnegative_vectors([vector for vector in basis if all(vector.values())], budget):
        weights = [(names[index], weight) for index, weight in sorted(law.items())]
        now = t.sum_of(_times(weight, t.Variable(name)) for name, weight in weights)
        before = t.sum_of(_times(weight, values[name]) for name, weight in weights)
        before = before if (size := number(before)) is None else t.rational(size)
        yield from stated(setting, [c.Compare(now, "=", before)])


def _starting_values(setting: Setting) -> Iterator[tuple[str, t.Term]]:
    for fact in (upright(f) for f in setting.initial if isinstance(f, c.Compare)):
        is_value = fact.operator in ("=", "<=") and not setting.moves(fact.right)
        if is_value and isinstance(fact.left, t.Variable):
            yield fact.left.name, fact.right


def _weighted(term: t.Term) -> tuple[fmpq, frozenset[tuple[t.Term, int]]]:
    """A summand's number, and its other factors with their counts."""
    weight, counts, pending = fmpq(1), dict[t.Term, int](), [term]
    while pending:
        if (value := number(part := pending.pop())) is not None:
            weight *= value
        elif isinstance(part, t.Negative | t.Product):
            weight = -weight if isinstance(part, t.Negative) else weight
            pending += t.operands(part)
        else:
            counts[part] = counts.get(part, 0) + 1
    return weight, frozenset(counts.items())


def _times(weight: fmpq, term: t.Term) -> t.Term:
    return term if weight == 1 else t.Product((t.rational(weight), term))
