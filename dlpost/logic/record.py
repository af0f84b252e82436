"""Frozen dataclasses that are quick to define.

`dataclass` compiles six methods for each class. With a class for every kind of term, query and
evidence, that would be a quarter of dlpost's start-up.
"""

from __future__ import annotations

from dataclasses import MISSING, FrozenInstanceError, dataclass, field, fields
from functools import cache
from operator import attrgetter
from types import CodeType, FunctionType
from typing import Any, TypeVar, dataclass_transform

_Class = TypeVar("_Class", bound=type)


@cache
def _initialiser(count: int, is_checked: bool) -> CodeType:
    """The code of `__init__` for any fields of this number, here called `_0`, `_1`, ..."""
    names = [f"_{index}" for index in range(count)]
    steps = [f"_set(self, {name!r}, {name})" for name in names]
    body = "; ".join([*steps, "self.__post_init__()" if is_checked else "pass"])
    exec(f"def __init__(self, {', '.join(names)}): {body}", found := dict[str, Any]())
    code: CodeType = found["__init__"].__code__
    return code


@dataclass_transform(frozen_default=True, field_specifiers=(field,))
def record(kind: _Class) -> _Class:
    """Like `dataclass(frozen=True)`, but with no default factories."""
    kind.__doc__ = kind.__doc__ or kind.__name__
    plain: Any = dataclass(init=False, repr=False, eq=False)(kind)
    own = fields(plain)
    names = [f.name for f in own]
    defaults = tuple(f.default for f in own if f.default is not MISSING)
    if any(f.default is MISSING for f in own[len(own) - len(defaults) :]):
        raise TypeError(f"in {kind.__name__}, a field with no default follows one that has one")
    keys = [f.name for f in own if f.compare]
    compared = attrgetter(*keys or ["__class__"])
    code = _initialiser(len(own), hasattr(kind, "__post_init__"))
    renamed = dict[object, str](zip(code.co_varnames[1:], names, strict=True))
    code = code.replace(
        co_varnames=("self", *names), co_consts=tuple(renamed.get(x, x) for x in code.co_consts)
    )
    initialise = FunctionType(code, {"_set": object.__setattr__}, None, defaults)
    initialise.__qualname__ = f"{kind.__name__}.__init__"

    def equals(self: Any, other: Any) -> Any:
        if type(self) is not type(other):
            return NotImplemented
        return self is other or compared(self) == compared(other)

    def hash_one(self: Any) -> int:
        return hash((compared(self),))

    def hash_all(self: Any) -> int:
        return hash(compared(self))

    def show(self: Any) -> str:
        return f"{kind.__name__}({', '.join(f'{x}={getattr(self, x)!r}' for x in names)})"

    methods = {
        "__init__": initialise,
        "__eq__": equals,
        "__hash__": vars(kind).get("__hash__") or (hash_one if len(keys) == 1 else hash_all),
        "__repr__": show,
        "__setattr__": _refuse,
        "__delattr__": _refuse,
    }
    for name, method in methods.items():
        setattr(kind, name, method)
    return kind


def _refuse(self: object, name: str, *value: object) -> None:
    raise FrozenInstanceError(f"cannot change the field {name!r}")
