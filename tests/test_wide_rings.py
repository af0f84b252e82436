"""Rings of many symbols take other paths than FLINT's own, and must agree with them."""

import pickle
from random import Random

import pytest
from flint import fmpq

from dlpost.logic import poly as p

LABELS = ["(1/(x1 + x2^2))", "sin(x1*x2 - 3)", "(x1^(1/3))", "old(x1)", "$3", "θ", "pi()"]


@pytest.mark.parametrize("count", [3, 60, 400])
@pytest.mark.parametrize("labels", [LABELS, ["x1^2", "x1*x2"]])
def test_sparse_paths_agree_with_flint(count, labels):
    names = [*(f"x{i}" for i in range(count)), *labels]
    ring, other, random = p.ring_of(names), p.ring_of(["y", *reversed(names)]), Random(count)
    gens = [*ring.gens()[:3], *ring.gens()[count:], ring.constant(fmpq(-7, 3))]
    for _ in range(12):
        poly = p.total(
            ring, (p.product(ring, random.choices(gens, k=random.randint(0, 4))) for _ in range(3))
        )
        dense = [(tuple((i, e) for i, e in enumerate(m) if e), c) for m, c in poly.terms()]
        assert p.sparse_terms(poly) == dense
        assert p.from_sparse(ring, dense) == poly
        assert p.positions_in(poly) == sorted({i for powers, _ in dense for i, _ in powers})
        assert p.move(poly, other) == poly.project_to_context(other)
        assert (poly / p.product(ring, (f**n for f, n in p.factors_of(poly)))).is_constant()
        if labels is LABELS:
            assert pickle.loads(pickle.dumps(poly)) == poly
