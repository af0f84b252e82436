"""The JSON form of certificates, read strictly against the types of their fields.

A table of symbols is the first field of a record, and gives the ring of the other fields.
"""

from __future__ import annotations

import dataclasses
import json
import re
from collections.abc import Callable
from functools import cache, reduce
from operator import or_
from typing import Any, Literal, cast, get_args, get_origin, get_type_hints

from flint import fmpq

from dlpost.kernel.certificate import Certificate
from dlpost.kernel.rejection import Rejected, rejecting
from dlpost.logic import term as t
from dlpost.logic.names import is_name
from dlpost.logic.poly import Poly, Ring, read, read_number, relabelled, ring_of, show
from dlpost.logic.symbols import Symbol, Table

FORMAT, VERSION = "dlpost certificate", 2
MOST_SYMBOLS = 10_000
_DERIVED = re.compile(r"\$[0-9]{1,6}")


@cache
def _fields(kind: Any) -> dict[str, Any]:
    types = get_type_hints(kind)
    return {
        f.name: types[f.name] for f in dataclasses.fields(kind) if f.metadata.get("stored", True)
    }


def dumps(certificate: Certificate) -> str:
    body = encoded(certificate)
    del body["type"]
    return json.dumps({"format": FORMAT, "version": VERSION, **body}) + "\n"


def encoded(value: object) -> Any:
    return _Writer(Table(())).value(value)


class _Writer:
    def __init__(self, table: Table) -> None:
        self._names = {label: f"${index}" for index, label in enumerate(table.derived, 1)}
        self._ring = ring_of(self._names.get(s.name, s.name) for s in table.symbols)

    def value(self, value: Any) -> Any:
        match value:
            case Poly():
                return show(relabelled(value, self._ring))
            case fmpq():
                return str(value)
            case str():
                return self._names.get(value, value)
            case tuple():
                return [self.value(item) for item in value]
            case t.Number(text) | t.Variable(text) | Symbol(text, "variable"):
                return text
            case Table(symbols):
                return self.value(symbols)
        if not dataclasses.is_dataclass(value):
            return value
        fields = {name: getattr(value, name) for name in _fields(cast(Any, type(value)))}
        writer = _Writer(fields["symbols"]) if "symbols" in fields else self
        return {"type": type(value).__name__, **{k: writer.value(v) for k, v in fields.items()}}


def parsed(text: str | bytes) -> tuple[int, dict[str, Any]]:
    """The version and the content. Raises Rejected if `text` is no certificate."""
    with rejecting("malformed"):
        data = json.loads(text, object_pairs_hook=_without_repeats)
    if not isinstance(data, dict) or data.pop("format", None) != FORMAT:
        raise Rejected("this is not a dlpost certificate")
    if type(version := data.pop("version", None)) is not int or not 1 <= version <= VERSION:
        raise Rejected(f"format version {version!r:.20} is not one that this dlpost reads")
    return version, data


def decoded(data: dict[str, Any]) -> Certificate:
    """The content of the current version. Raises Rejected, with the place of the fault."""
    with rejecting("malformed"):
        certificate: Certificate = Reader(ring_of(())).record(Certificate, data, "certificate")
    return certificate


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    if len(data := dict(pairs)) != len(pairs):
        raise ValueError("an object has the same key twice")
    return data


class Reader:
    def __init__(self, ring: Ring) -> None:
        self._poly: Callable[[str], Poly] = cache(lambda text: read(text, ring))

    def record(self, kind: Any, data: dict[str, Any], place: str) -> Any:
        types = _fields(kind)
        if data.keys() != types.keys():
            raise Rejected(f"{place}: expected the keys {', '.join(types)}")
        is_switch = kind is t.Ite or data.get("function") == "sign"
        if is_switch and not place.startswith("certificate.claim"):
            raise Rejected(f"{place}: only the claim may have `sign` or `ite`")
        reader = Reader(_ring(data["symbols"], place)) if "symbols" in types else self
        return kind(
            **{name: reader.value(of, data[name], f"{place}.{name}") for name, of in types.items()}
        )

    def value(self, kind: Any, data: Any, place: str) -> Any:
        origin, arguments = get_origin(kind), get_args(kind)
        if origin is Literal and data in arguments or kind is type(data):
            return data
        if kind is Table:
            return Table(self.value(tuple[Symbol, ...], data, place))
        if isinstance(data, str) and kind in (Poly, fmpq, Symbol, t.Term):
            try:
                return self._word(kind, data)
            except ValueError as error:
                raise Rejected(f"{place}: {error}") from None
        if origin is tuple and isinstance(data, list):
            kinds = [arguments[0]] * len(data) if arguments[-1] is Ellipsis else arguments
            if len(kinds) == len(data):
                return tuple(self.value(k, data[i], f"{place}[{i}]") for i, k in enumerate(kinds))
        elif origin is not tuple and origin is not Literal:
            options = arguments or (kind,)
            if type(None) in options:
                present = reduce(or_, (option for option in options if option is not type(None)))
                return None if data is None else self.value(present, data, place)
            for option in filter(dataclasses.is_dataclass, options):
                if isinstance(data, dict) and data.get("type") == getattr(option, "__name__", ""):
                    return self.record(option, {k: data[k] for k in data if k != "type"}, place)
        raise Rejected(f"{place}: the value does not have the expected form")

    def _word(self, kind: Any, text: str) -> Any:
        if kind is Poly:
            return self._poly(text)
        if kind is fmpq:
            return read_number(text)
        if kind is Symbol:
            return Symbol(text)
        return t.Variable(text) if is_name(text) else t.Number(text)


def _ring(listed: Any, place: str) -> Ring:
    if not isinstance(listed, list) or len(listed) > MOST_SYMBOLS:
        raise Rejected(f"{place}.symbols: expected a list of at most {MOST_SYMBOLS} symbols")
    names = [entry.get("name") if isinstance(entry, dict) else entry for entry in listed]
    for name in names:
        if not isinstance(name, str) or not (is_name(name) or _DERIVED.fullmatch(name)):
            raise Rejected(f"{place}.symbols: {name!r:.40} is not a symbol")
    return ring_of(map(str, names))
