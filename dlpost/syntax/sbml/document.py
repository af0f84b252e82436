"""The XML that libSBML is given: the file's own, line for line, but safe and with no rounding.

libSBML reads numbers as doubles, so each numeral is replaced by a ticket for its exact value. It
never sees a document type, an entity or a reference to another file, so it can follow none.
"""

from __future__ import annotations

import re
from xml.parsers import expat

from flint import fmpq

from dlpost.errors import Beyond
from dlpost.logic.term import Number
from dlpost.syntax import limits
from dlpost.syntax.sbml.model import Broken

# Far from the small numbers that libSBML supplies itself, and within a C int.
_FIRST_TICKET = 1_000_000_000
_MOST_DIGITS = 5_000
_NUMERAL = re.compile(r"([-+]?)(?=\.?[0-9])([0-9]*)\.?([0-9]*)(?:[eE]([-+]?[0-9]+))?")
_IN_FORMULA = re.compile(r"(?<![\w.])(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?")
_NOT_FINITE = {"inf": "infinity", "+inf": "infinity", "-inf": "infinity", "nan": "notanumber"}
_PROSE = {"notes", "annotation", "annotation-xml"}
# Annotations that say that a function is not what its formula says.
_MEANINGFUL = {
    "http://sbml.org/annotations/distribution": "a function that draws random numbers",
    "http://sbml.org/annotations/symbols": "a function whose meaning is in an annotation",
}
_NUMERIC = {
    "compartment": ("size", "volume"),
    **dict.fromkeys(("species", "specie"), ("initialAmount", "initialConcentration")),
    **dict.fromkeys(("parameter", "localParameter"), ("value",)),
    **dict.fromkeys(("speciesReference", "specieReference"), ("stoichiometry",)),
}
_PACKAGE = re.compile(r"http://www\.sbml\.org/sbml/level3/version\d+/(\w+)/version\d+")
_ESCAPES = str.maketrans({"&": "&amp;", "<": "&lt;", ">": "&gt;", '"': "&quot;", "\n": " "})


class Document:
    def __init__(self, text: str) -> None:
        self._values: list[fmpq] = []
        self._tickets: dict[str, str] = {}
        self._written = ['<?xml version="1.0" encoding="UTF-8"?>']
        self._last_line = 1
        self._depth = self._prose_depth = 0
        # The attributes of the open `cn`, and the text of its parts.
        self._number: tuple[dict[str, str], list[str]] | None = None
        # The text is already decoded, whatever encoding it declares.
        self._parser = parser = expat.ParserCreate("utf-8")
        parser.buffer_text = True
        parser.StartDoctypeDeclHandler = self._doctype
        parser.StartElementHandler, parser.EndElementHandler = self._start, self._end
        parser.CharacterDataHandler = self._characters
        # Blank lines before the declaration are a common slip.
        self._blank_lines = text.count("\n", 0, len(text) - len(text := text.lstrip()))
        try:
            parser.Parse(text.rstrip("\x1a").encode(errors="replace"), True)
        except expat.ExpatError as error:
            message = f"this is not well-formed XML: {expat.ErrorString(error.code)}"
            raise Broken(error.lineno + self._blank_lines, message) from None
        self.xml = "".join(self._written)

    def exact(self, number: float) -> fmpq:
        """The value of a finite number that libSBML gives back."""
        if abs(number) < _FIRST_TICKET:
            return fmpq(*number.as_integer_ratio())
        value = self._values[int(abs(number)) - _FIRST_TICKET]
        return value if number > 0 else -value

    @property
    def _line(self) -> int:
        return self._parser.CurrentLineNumber + self._blank_lines

    def _doctype(self, name: str, system: str | None, public: str | None, subset: bool) -> None:
        if system or public or subset:
            message = "a document type may declare entities or name other files, so it is not read"
            raise Broken(self._line, message, "remove the `<!DOCTYPE ...>`; SBML needs none")

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        self._depth += 1
        if self._prose_depth:
            if construct := _MEANINGFUL.get(attributes.get("xmlns", "")):
                raise Beyond(construct)
            return
        name = tag.rpartition(":")[2]
        if self._depth == 1:
            self._check_root(name, attributes)
        elif self._depth > limits.NESTING:
            raise Broken(self._line, f"this is past the nesting limit of {limits.NESTING}")
        if name in _PROSE:
            self._prose_depth = self._depth
        elif name == "externalModelDefinition":
            raise Beyond("a model that refers to another file (`externalModelDefinition`)")
        elif self._number:
            if name != "sep":
                raise Broken(self._line, f"`<{tag}>` cannot stand in a number")
            self._number[1].append("")
        elif name == "cn":
            self._number = attributes, [""]
        else:
            self._replace_numerals(name, attributes)
            self._open(tag, attributes)

    def _check_root(self, name: str, attributes: dict[str, str]) -> None:
        if name != "sbml":
            raise Broken(self._line, f"this is not SBML: it starts with `<{name}>`, not `<sbml>`")
        for key, value in attributes.items():
            prefix, _, word = key.partition(":")
            if word == "required" and value.strip() not in ("false", "0"):
                known = _PACKAGE.fullmatch(attributes.get(f"xmlns:{prefix}", ""))
                if not known or known[1] not in ("comp", "l3v2extendedmath"):
                    raise Beyond(f"the SBML package `{known[1] if known else prefix}`")

    def _replace_numerals(self, name: str, attributes: dict[str, str]) -> None:
        given = [key for key in _NUMERIC.get(name, ()) if key in attributes]
        if len(given) > 1:
            raise Broken(self._line, f"both `{given[0]}` and `{given[1]}` are given", "keep one")
        for key in given:
            if attributes[key].strip().lower() not in _NOT_FINITE:
                attributes[key] = self._ticket(attributes[key])
        if formula := attributes.get("formula"):
            attributes["formula"] = _IN_FORMULA.sub(lambda found: self._ticket(found[0]), formula)

    def _open(self, tag: str, attributes: dict[str, str]) -> None:
        listed = "".join(f' {k}="{v.translate(_ESCAPES)}"' for k, v in attributes.items())
        line = self._line
        self._written.append("\n" * (line - self._last_line) + f"<{tag}{listed}>")
        self._last_line = line

    def _characters(self, text: str) -> None:
        if self._prose_depth:
            return
        if self._number:
            self._number[1][-1] += text
        elif not text.isspace():
            self._written.append(text.translate(_ESCAPES))

    def _end(self, tag: str) -> None:
        self._depth -= 1
        if self._prose_depth:
            self._prose_depth *= self._depth >= self._prose_depth
        elif not self._number:
            self._written.append(f"</{tag}>")
        elif tag.rpartition(":")[2] == "cn":
            self._write_number(tag, *self._number)
            self._number = None

    def _write_number(self, tag: str, attributes: dict[str, str], parts: list[str]) -> None:
        kind, parts = attributes.get("type", "real").strip(), [part.strip() for part in parts]
        if attributes.get("base", "10").strip() != "10":
            raise Beyond("a number in a base other than 10")
        match kind, *parts:
            case "real" | "integer", str(text) if text.lower() in _NOT_FINITE:
                self._written.append(f"<{tag[:-2]}{_NOT_FINITE[text.lower()]}/>")
                return
            case "real" | "integer", str(text):
                ticket = self._ticket(text)
            case "e-notation", str(mantissa), str(exponent) if exponent.lstrip("+-").isdecimal():
                ticket = self._issue(self._decimal(mantissa) * self._decimal(f"1e{exponent}"))
            case "rational", str(top), str(bottom) if self._decimal(bottom):
                ticket = self._issue(self._decimal(top) / self._decimal(bottom))
            case _:
                raise Broken(self._line, f"this is not a number of the type `{kind}`")
        self._open(tag, {k: v for k, v in attributes.items() if k.startswith("xmlns")})
        self._written.append(f"{ticket}</{tag}>")

    def _ticket(self, numeral: str) -> str:
        if numeral not in self._tickets:
            self._tickets[numeral] = self._issue(self._decimal(numeral))
        return self._tickets[numeral]

    def _issue(self, value: fmpq) -> str:
        self._values.append(value)
        return str(_FIRST_TICKET + len(self._values) - 1)

    def _decimal(self, numeral: str) -> fmpq:
        if not (found := _NUMERAL.fullmatch(numeral.strip())):
            advice = "write it like `1.5` or `2e-3`"
            raise Broken(self._line, f"`{numeral[:40]}` is not a number", advice)
        sign, whole, decimals, exponent = found.groups("0")
        if len(numeral) > _MOST_DIGITS or len(exponent) > 9 or abs(int(exponent)) > _MOST_DIGITS:
            raise Broken(self._line, f"a number is past the limit of {_MOST_DIGITS:,} digits")
        value = Number(f"{whole or 0}.{decimals or 0}e{exponent}").value
        return -value if sign == "-" else value
