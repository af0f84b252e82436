"""The combinations that stay constant along sampled runs from a set that equations restrict."""

from __future__ import annotations

from collections.abc import Sequence

from flint import nmod_mat

from dlpost.algebra.linear import kernel
from dlpost.algebra.sparse import Residues, combination
from dlpost.algebra.taylor import SeriesSystem
from dlpost.algebra.vanishing import Product
from dlpost.budget import Budget
from dlpost.logic.formula import ODE
from dlpost.logic.poly import Poly, positions
from dlpost.prove.laws.first_integrals.generic_points import Points
from dlpost.prove.laws.templates.series import Run


def constant_along_runs(
    points: Points,
    ode: ODE,
    generators: Sequence[Poly],
    columns: dict[int, Product],
    least: int,
    budget: Budget,
) -> list[Residues]:
    """Takes runs until one rules out nothing more, or only `least` combinations are left."""
    locus, prime, index = points.locus, points.prime, positions(points.locus.table.ring)
    rates = {index[name]: rate for name, rate in ode.equations}
    system = SeriesSystem(rates, [index[x] for x in sorted(ode.rough)], generators, prime, budget)
    vectors, length = [{column: 1} for column in columns], len(columns) + 3
    while len(vectors) > least:
        start = points.constants | points.draw(locus.moving, locus.defined | locus.solved)
        used = sorted({column for vector in vectors for column in vector})
        series = Run(system, start, prime).coefficients([columns[i] for i in used], length)
        matrix = nmod_mat([row[1:] for row in series], prime)
        if len(vectors) < len(columns):
            matrix = nmod_mat([[v.get(i, 0) for i in used] for v in vectors], prime) * matrix
        budget.check()
        weights = [{i: int(c) for i, c in v.items()} for v in kernel(matrix.transpose())]
        if len(weights) == len(vectors):
            break
        vectors = [combination(weight, vectors, prime) for weight in weights]
    return vectors
