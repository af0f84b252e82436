"""Large disjunctions that are given and denied, up to linear equations."""

import pytest
from support import outcomes, read

CASES = "abs(k)*(x + y + z)^2 >= abs(y)*w | abs(k)*(x - y - z)^3 >= w^2"


@pytest.mark.parametrize(("start", "verdict"), [("u = x", "proved"), ("u = x + 1", "refuted")])
def test_a_disjunction_follows_from_itself(start, verdict):
    [outcome] = outcomes(read(f"check {start} & ({CASES}) -> {CASES.replace('x', 'u')}"))
    assert (outcome.verdict, outcome.trust) == (verdict, "certificate")
