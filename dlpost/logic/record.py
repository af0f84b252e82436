"""Frozen dataclasses that are quick to define.

`dataclass` compiles six methods for each class. With a class for every kind of query and of
evidence, that would be a quarter of dlpost's start-up. Shared methods are slower to call, so terms
and formulas keep their own.
"""

from __future__ import annotations

from dataclasses import MISSING, FrozenInstanceError, dataclass, field, fields
from operator import attrgetter
from typing import Any, TypeVar, dataclass_transform

_Class = TypeVar("_Class", bound=type)


@dataclass_transform(frozen_default=True, field_specifiers=(field,))
def record(kind: _Class) -> _Class:
    """Like `dataclass(frozen=True)`, but with no `__post_init__` and no default factories."""
    kind.__doc__ = kind.__doc__ or kind.__name__
    plain: Any = dataclass(init=False, repr=False, eq=False)(kind)
    own = fields(plain)
    names, count = [f.name for f in own], len(own)
    defaults = {f.name: f.default for f in own if f.default is not MISSING}
    compared = attrgetter(*(f.name for f in own if f.compare))

    def initialise(self: Any, *values: Any, **named: Any) -> None:
        state = self.__dict__
        state.update(zip(names, values, strict=False))
        if named or len(values) != count:
            is_clear = len(values) <= count and named.keys().isdisjoint(state)
            state.update(defaults | state | named)
            if not is_clear or state.keys() != set(names):
                raise TypeError(f"{kind.__name__} takes {', '.join(names)}")

    def equals(self: Any, other: Any) -> Any:
        return compared(self) == compared(other) if type(self) is type(other) else NotImplemented

    def show(self: Any) -> str:
        return f"{kind.__name__}({', '.join(f'{x}={getattr(self, x)!r}' for x in names)})"

    methods = {
        "__init__": initialise,
        "__eq__": equals,
        "__hash__": lambda self: hash(compared(self)),
        "__repr__": show,
        "__setattr__": _refuse,
        "__delattr__": _refuse,
    }
    for name, method in methods.items():
        setattr(kind, name, method)
    return kind


def _refuse(self: object, name: str, *value: object) -> None:
    raise FrozenInstanceError(f"cannot change the field {name!r}")
