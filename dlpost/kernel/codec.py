"""The JSON form of certificates, read strictly against the types of their fields."""

from __future__ import annotations

import dataclasses
import json
from functools import cache
from typing import Any, Literal, get_args, get_origin, get_type_hints

from flint import fmpq

from dlpost.kernel.certificate import Certificate
from dlpost.kernel.rejection import Rejected
from dlpost.logic.poly import Poly, read, read_number, ring_of, show, with_referents

FORMAT, VERSION = "dlpost certificate", 1
_MOST_SYMBOLS = 10_000


def dumps(certificate: Certificate) -> str:
    body = _encode(certificate)
    del body["type"]
    return json.dumps({"format": FORMAT, "version": VERSION, **body}) + "\n"


def _encode(value: Any) -> Any:
    if isinstance(value, Poly):
        return show(value)
    if isinstance(value, fmpq):
        return str(value)
    if isinstance(value, tuple):
        return [_encode(item) for item in value]
    if dataclasses.is_dataclass(value):
        fields = {f.name: _encode(getattr(value, f.name)) for f in dataclasses.fields(value)}
        return {"type": type(value).__name__, **fields}
    return value


def loads(text: str | bytes) -> Certificate:
    """Raises Rejected, with the place of the fault, if `text` is not a certificate."""
    try:
        data = json.loads(text, object_pairs_hook=_without_repeats)
        if not isinstance(data, dict) or data.pop("format", None) != FORMAT:
            raise Rejected("this is not a dlpost certificate")
        if (version := data.pop("version", None)) != VERSION or version is True:
            raise Rejected(f"format version {version!r:.20} is not one that this dlpost reads")
        symbols = data.get("symbols")
        if not isinstance(symbols, list) or not all(isinstance(s, str) for s in symbols):
            raise Rejected("symbols: expected a list of strings")
        if len(symbols) > _MOST_SYMBOLS or with_referents(symbols) != set(symbols):
            raise Rejected("symbols: too many, or one refers to a symbol that is not listed")
        certificate: Certificate = _Reader(symbols).record(Certificate, data, "certificate")
    except RecursionError:
        raise Rejected("the certificate is nested too deeply") from None
    except ValueError as error:
        raise Rejected(f"the certificate is malformed: {error}") from None
    return certificate


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    if len(data := dict(pairs)) != len(pairs):
        raise ValueError("an object has the same key twice")
    return data


_field_types = cache(get_type_hints)


class _Reader:
    def __init__(self, symbols: list[str]) -> None:
        ring = ring_of(symbols)
        self._poly = cache(lambda text: read(text, ring))

    def record(self, kind: Any, data: dict[str, Any], place: str) -> Any:
        types = _field_types(kind)
        if data.keys() != types.keys():
            raise Rejected(f"{place}: expected the keys {', '.join(types)}")
        return kind(
            **{name: self.value(t, data[name], f"{place}.{name}") for name, t in types.items()}
        )

    def value(self, kind: Any, data: Any, place: str) -> Any:
        origin, arguments = get_origin(kind), get_args(kind)
        if origin is Literal and data in arguments or kind is type(data):
            return data
        if kind in (Poly, fmpq) and isinstance(data, str):
            try:
                return self._poly(data) if kind is Poly else read_number(data)
            except ValueError as error:
                raise Rejected(f"{place}: {error}") from None
        if origin is tuple and isinstance(data, list):
            kinds = [arguments[0]] * len(data) if arguments[-1] is Ellipsis else arguments
            if len(kinds) == len(data):
                return tuple(self.value(k, data[i], f"{place}[{i}]") for i, k in enumerate(kinds))
        elif origin is not tuple and origin is not Literal:
            options = arguments or (kind,)
            if len(options) == 2 and type(None) in options:
                return None if data is None else self.value(options[0], data, place)
            for option in filter(dataclasses.is_dataclass, options):
                if isinstance(data, dict) and data.get("type") == getattr(option, "__name__", ""):
                    return self.record(option, {k: data[k] for k in data if k != "type"}, place)
        raise Rejected(f"{place}: the value does not have the expected form")
