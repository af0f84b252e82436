"""Formulas, in MathML or in the text of Level 1, with ids looked up and functions written out."""

from __future__ import annotations

import re
from collections.abc import Container, Iterator, Mapping
from dataclasses import dataclass, field, replace
from itertools import count

from flint import fmpq

from dlpost.errors import Beyond
from dlpost.logic.term import Number
from dlpost.syntax import limits
from dlpost.syntax.sbml.hierarchy import Instance, Place
from dlpost.syntax.sbml.model import Apply, Math, scaled
from dlpost.syntax.sbml.operators import CONSTANTS, OPERANDS
from dlpost.syntax.xml_tree import Element

_MOST_DIGITS, MOST_PARTS = 5_000, limits.TERM_SIZE // 5
_NUMERAL = re.compile(r"([-+]?)(?=\.?[0-9])([0-9]*)\.?([0-9]*)(?:[eE]([-+]?[0-9]+))?")
_NOT_FINITE = {"inf": "infinity", "+inf": "infinity", "-inf": "infinity", "nan": "notanumber"}
_TOKEN = re.compile(r"[0-9.]+(?:[eE][-+]?[0-9]+)?|\w+|\S")
_LEVEL_1 = {"acos": "arccos", "asin": "arcsin", "atan": "arctan", "ceil": "ceiling", "log": "ln"}
_LEVEL_1 |= {"log10": "log", "pow": "power", "sqrt": "root"}


def number(numeral: str, where: Element) -> Math:
    return Apply(word) if (word := _NOT_FINITE.get(numeral.lower())) else _decimal(numeral, where)


def _decimal(numeral: str, where: Element) -> fmpq:
    if len(numeral) <= _MOST_DIGITS:
        if not (found := _NUMERAL.fullmatch(numeral)):
            raise where.error(f"`{numeral[:40]}` is not a number", "write it like `1.5` or `2e-3`")
        sign, whole, decimals, exponent = found.groups("0")
        if len(exponent) <= 9 and abs(int(exponent)) <= _MOST_DIGITS:
            value = Number(f"{whole or 0}.{decimals or 0}e{exponent}").value
            return -value if sign == "-" else value
    raise where.error(f"a number is past the limit of {_MOST_DIGITS:,} digits")


def _cn(element: Element) -> Math:
    if element.attributes.get("base", "10") != "10":
        raise Beyond("a number in a base other than 10")
    for child in element.children:
        if child.name != "sep" or child.children:
            raise child.error(f"`<{child.name}>` cannot stand in a number")
    kind = element.attributes.get("type", "real")
    match kind, element.text.strip(), *(child.tail.strip() for child in element.children):
        case "real" | "integer", str(text):
            return number(text, element)
        case "e-notation", str(mantissa), str(exponent) if exponent.lstrip("+-").isdecimal():
            return _decimal(mantissa, element) * _decimal(f"1e{exponent}", element)
        case "rational", str(top), str(bottom) if _decimal(bottom, element):
            return _decimal(top, element) / _decimal(bottom, element)
    raise element.error(f"this is not a number of the type `{kind}`")


def _inside(element: Element, number: int) -> list[Element]:
    if len(element.children) != number:
        raise element.error(f"invalid SBML: `<{element.name}>` has the wrong number of parts")
    return element.children


def _word(element: Element) -> str:
    """The id in a `ci`, or else the name of the operator or constant."""
    if element.children:
        raise element.error(f"invalid SBML: this `<{element.name}>` cannot stand here")
    if element.name != "csymbol":
        return element.text.strip() if element.name == "ci" else element.name
    word = element["definitionURL"].removeprefix("http://www.sbml.org/sbml/symbols/")
    if word not in ("time", "avogadro", "delay", "rateOf"):
        raise Beyond(f"the symbol `{word}`")
    return word


@dataclass(frozen=True)
class Scope:
    declared: Container[Place]
    home: Instance
    local: Mapping[str, Element] = field(default_factory=dict)
    # Inside a function, which sees its arguments alone.
    arguments: Mapping[str, Math] | None = None
    callers: tuple[Place, ...] = ()
    parts: Iterator[int] = field(default_factory=count)

    def formula(self, owner: Element) -> Math | None:
        """That of a rule, a kinetic law or the like, if it has one."""
        nodes = self._content(owner)
        if len(nodes) + ("formula" in owner) > 1:
            raise owner.error(f"invalid SBML: `<{owner.name}>` has two formulas")
        if "formula" in owner:
            return _Infix(self, owner).whole()
        return self._math(nodes[0]) if nodes else None

    def _content(self, owner: Element) -> list[Element]:
        return [node for math in owner.children if math.name == "math" for node in math.children]

    def value(self, name: str, where: Element) -> Math:
        if self.arguments is not None:
            if name not in self.arguments:
                raise where.error(f"`{name}` is not an argument of this function")
            return self.arguments[name]
        home, element = self.home, self.local.get(name)
        # A local parameter that is deleted hides nothing.
        if element is None or (element in home.removed and element not in home.replacements):
            element = home.find(name)
        place = Place(home, element).replaced()[0] if element else None
        if element is None or place is None or place not in self.declared:
            raise where.error(f"`{name}` is not defined")
        math = scaled(place.key, [], home.conversions(element))
        if place.element.name != "reaction":
            return math
        if place.home is not home and any(
            h.scale("time") + h.scale("extent") for h in (home, place.home)
        ):
            raise Beyond(f"the rate of `{name}`, which is replaced across a conversion")
        return scaled(math, home.scale("time"), home.scale("extent"))

    def applied(self, operator: str, operands: list[Math], where: Element) -> Math:
        if operator not in OPERANDS:
            raise where.error(f"invalid SBML: there is no operator `{operator}`")
        if len(operands) not in OPERANDS[operator]:
            raise where.error(f"`{operator}` has the wrong number of operands")
        math = Apply(operator, tuple(operands))
        return scaled(math, self.home.scale("time")) if operator == "rateOf" else math

    def _math(self, node: Element) -> Math:
        if next(self.parts) > MOST_PARTS:
            raise Beyond(f"a model whose formulas, written out, have over {MOST_PARTS:,} parts")
        if node.name == "cn":
            return _cn(node)
        if node.name == "apply" and (parts := node.children):
            # Some tools write a `piecewise` as if it were applied.
            is_wrapper = [part.name for part in parts] == ["piecewise"]
            return self._math(parts[0]) if is_wrapper else self._apply(parts[0], parts[1:])
        if node.name == "piecewise":
            parts = sorted(node.children, key=lambda part: part.name == "otherwise")
            for part in parts:
                if part.name != "piece" and (part.name, part) != ("otherwise", parts[-1]):
                    raise part.error(f"invalid SBML: this `<{part.name}>` is not a piece")
            pieces = (e for part in parts for e in _inside(part, 1 + (part.name == "piece")))
            return Apply("piecewise", tuple(map(self._math, pieces)))
        word = _word(node)
        if node.name == "ci":
            return self.value(word, node)
        if word == "time":
            return scaled(Apply("time"), [], self.home.scale("time"))
        if word not in (*CONSTANTS, *_NOT_FINITE.values()):
            raise node.error(f"invalid SBML: this `<{node.name}>` cannot stand here")
        return Apply(word)

    def _apply(self, head: Element, nodes: list[Element]) -> Math:
        word = _word(head)
        if head.name == "ci":
            return self._call(word, [self._math(node) for node in nodes], head)
        if qualifier := {"root": "degree", "log": "logbase"}.get(word):
            given = [_inside(node, 1)[0] for node in nodes if node.name == qualifier]
            if len(nodes) != len(given) + 1:
                raise head.error(f"`{word}` has the wrong number of operands")
            nodes = given + [node for node in nodes if node.name != qualifier]
        operands: list[Math] = []
        for node in nodes:
            math = self._math(node)
            # Most tools write a long sum or product as nested pairs.
            is_link = word in ("plus", "times") and node.children and node.children[0].name == word
            operands += math.operands if is_link and isinstance(math, Apply) else [math]
        return self.applied(word, operands, head)

    def _call(self, name: str, operands: list[Math], where: Element) -> Math:
        if name in self.local or not self.home.find(name):
            raise where.error(f"the function `{name}` is not defined")
        home, function = place = self.home.named(name, where, "functionDefinition")
        if place in self.callers:
            raise function.error(f"the function `{name}` calls itself")
        inner = replace(self, home=home, local={}, callers=(*self.callers, place))
        content = inner._content(function)
        if [node.name for node in content] not in ([], ["lambda"]):
            raise function.error(f"invalid SBML: the function `{name}` is not one `<lambda>`")
        if not content or not (parts := content[0].children) or parts[-1].name == "bvar":
            raise Beyond(f"a function with no body (`{name}`)")
        bound = [_inside(part, 1)[0] for part in parts[:-1] if part.name == "bvar"]
        # Some readers let `<pi/>` or the time be an argument, which then hides it in the body.
        names = dict.fromkeys(_word(node) for node in bound if node.name == "ci")
        if len(names) < len(parts) - 1:
            raise function.error(f"invalid SBML: `{name}` needs distinct `<ci>` and one body")
        if len(names) != len(operands):
            raise where.error(f"`{name}` has the wrong number of arguments")
        return replace(inner, arguments=dict(zip(names, operands, strict=True)))._math(parts[-1])


class _Infix:
    """A formula of Level 1, where a sign binds more tightly than `^`, which groups to the left."""

    def __init__(self, scope: Scope, owner: Element) -> None:
        self._scope, self._owner = scope, owner
        self._tokens = ["", *reversed(_TOKEN.findall(owner["formula"]))]
        if len(self._tokens) > MOST_PARTS:
            raise Beyond(f"a formula with over {MOST_PARTS:,} parts")

    def whole(self) -> Math:
        return self._closed(self._sum(), "")

    def _take(self, *signs: str) -> str:
        return self._tokens.pop() if self._tokens[-1] in signs else ""

    def _closed(self, math: Math, end: str) -> Math:
        if (token := self._tokens.pop()) != end:
            raise self._owner.error(f"this formula cannot be read at `{token[:40] or 'its end'}`")
        return math

    def _sum(self) -> Math:
        parts = [self._product()]
        while sign := self._take("+", "-"):
            parts.append(self._product() if sign == "+" else Apply("minus", (self._product(),)))
        return Apply("plus", tuple(parts))

    def _product(self) -> Math:
        factors, divisors = [self._power()], list[Math]()
        while sign := self._take("*", "/"):
            (factors if sign == "*" else divisors).append(self._power())
        return scaled(factors[0], factors[1:], divisors)

    def _power(self) -> Math:
        math = self._operand()
        while self._take("^"):
            math = Apply("power", (math, self._operand()))
        return math

    def _operand(self) -> Math:
        if self._take("-"):
            return Apply("minus", (self._operand(),))
        if self._take("("):
            return self._closed(self._sum(), ")")
        if not re.match(r"[\w.]", word := self._tokens.pop()):
            raise self._owner.error(f"this formula cannot be read at `{word or 'its end'}`")
        if word[0] in "0123456789.":
            return _decimal(word, self._owner)
        scope, lower = self._scope, word.lower()
        if not self._take("("):
            if lower in CONSTANTS and word not in scope.local and not scope.home.find(word):
                return Apply(lower)
            return scope.value(word, self._owner)
        operands = [self._sum()]
        while self._take(","):
            operands.append(self._sum())
        if lower == "sqr":
            lower, operands = "power", [*operands, fmpq(2)]
        elif lower in ("sqrt", "log10") and len(operands) > 1:
            raise self._owner.error(f"`{word}` has the wrong number of operands")
        return self._closed(scope.applied(_LEVEL_1.get(lower, lower), operands, self._owner), ")")
