import gc
import os
from itertools import islice

import pytest

# As in dlpost's workers. It must be set before NumPy is imported.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# Also as there: queries make millions of short-lived objects and few cycles.
gc.set_threshold(200_000, 20, 100)

pytest_plugins = ["pytester"]


@pytest.fixture
def no_sets(monkeypatch):
    """No reachable sets are explored, so that a proof is one by invariants."""
    monkeypatch.setattr("dlpost.prove.goals.reach.alongside.is_explorable", lambda claim: False)


@pytest.fixture
def hasty(monkeypatch, no_sets):
    """Only the quick methods run, so that a true claim is `unknown` at once."""
    from dlpost.prove.goals import check as checking
    from dlpost.prove.goals import system
    from dlpost.prove.goals.programs import prover
    from dlpost.prove.methods import catalogue

    usual = checking._refutations
    monkeypatch.setattr(system, "every_method", lambda: catalogue.costing(0, catalogue.QUICK))
    monkeypatch.setattr(checking, "_refutations", lambda *given: islice(usual(*given), 3))
    monkeypatch.setattr(prover, "EFFORTS", prover.EFFORTS[:1])
