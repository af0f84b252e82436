"""Records behave as frozen dataclasses do."""

import pickle
from dataclasses import FrozenInstanceError, dataclass, field, replace

import pytest

from dlpost.logic.record import record


@record
class Quick:
    a: int
    b: int = 2
    aside: int = field(default=0, compare=False)


@dataclass(frozen=True)
class Usual:
    a: int
    b: int = 2
    aside: int = field(default=0, compare=False)


@pytest.mark.parametrize("kind", [Quick, Usual])
def test_a_record_is_a_frozen_dataclass(kind):
    one = kind(1)
    assert one == kind(1, 2, 9) == kind(b=2, a=1) == pickle.loads(pickle.dumps(one))
    assert one != kind(1, 3) == replace(one, b=3) and Quick(1) != Usual(1)
    assert hash(one) == hash(kind(1, aside=5))
    assert repr(one) == f"{kind.__name__}(a=1, b=2, aside=0)"
    with pytest.raises(FrozenInstanceError):
        one.a = 2
    for values, named in [((), {}), ((1, 2, 3, 4), {}), ((1,), {"a": 1}), ((1,), {"c": 1})]:
        with pytest.raises(TypeError):
            kind(*values, **named)
