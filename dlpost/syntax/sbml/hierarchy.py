"""What each id means where models are built of submodels: the package `comp`."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from dlpost.errors import Beyond
from dlpost.syntax import limits
from dlpost.syntax.sbml.census import MATHML
from dlpost.syntax.sbml.model import Math, scaled
from dlpost.syntax.xml_tree import Element

_NAMED = ("functionDefinition", "compartment", "species", "parameter", "reaction")
_QUANTITIES = (*_NAMED[1:], "localParameter", "speciesReference")
_LINK = re.compile("(listOf)?(deletion|replacedElement|replacedBy|sBaseRef)s?", re.IGNORECASE)
_SPACES = {"port": "portRef", "unitDefinition": "unitRef"}


class Place(NamedTuple):
    """An element, in one of the uses of its model."""

    home: Instance
    element: Element

    @property
    def key(self) -> str:
        return self.home.keys.get(self.element) or self.element["id"]

    def replaced(self) -> tuple[Place, list[Place]]:
        """What stands for it in the end, and the replacements on the way that convert it."""
        place, conversions = self, []
        while step := place.home.replacements.get(place.element):
            place, link = step
            conversions += [link] * ("conversionFactor" in link.element)
        return place, conversions


class Instance:
    """The main model, or one use of a definition as a submodel."""

    def __init__(
        self, model: Element, models: Mapping[str, Element], use: Place | None = None
    ) -> None:
        self.model, self._use, self.keys = model, use, dict[Element, str]()
        self.enclosing: list[Instance] = [use.home, *use.home.enclosing] if use else []
        self._prefix: str = f"{use.home._prefix}{use.element['id']}__" if use else ""
        # For each element that is replaced: by what, and where that is said.
        self.replacements: dict[Element, tuple[Place, Place]] = {}
        self.removed: set[Element] = set()
        self._elements, self._size = [e for e in model.walk() if e.namespace != MATHML], 0
        if use:
            (main := self.enclosing[-1])._size += sum(1 for _ in model.walk())
            if main._size > limits.FORMULA_SIZE:
                raise Beyond(f"a hierarchy of submodels with over {limits.FORMULA_SIZE:,} elements")
        self._index = self._indexed()
        self._parts: dict[Element, Instance] = {}
        # What has taken another's place. It has one id, so a second of this model's would be lost.
        self._heirs: set[Place] = set()
        for submodel in self.own("submodel"):
            if (definition := models.get(name := submodel["modelRef"])) is None:
                raise submodel.error(f"the model `{name}` is not defined")
            if any(definition is outer.model for outer in (self, *self.enclosing)):
                raise submodel.error(f"the model `{name}` contains itself")
            self._parts[submodel] = part = Instance(definition, models, Place(self, submodel))
            for deletion in (e for e in submodel.walk() if e.name == "deletion"):
                _remove(part._target(deletion))
        for element in self._elements if self._parts else ():
            for child in element.children:
                if child.name in ("listOfReplacedElements", "replacedBy"):
                    self._replace(Place(self, element), child)

    def _indexed(self) -> dict[tuple[str, str], Element]:
        index: dict[tuple[str, str], Element] = {}
        reaction = ""
        for element in self._elements:
            reaction = element["id"] if element.name == "reaction" else reaction
            if "metaid" in element:
                index["metaIdRef", element["metaid"]] = element
            if element.name == "localParameter":
                self.keys[element] = f"{self._prefix}{reaction}.{element['id']}"
            elif "id" in element and element is not self.model:
                self.keys[element] = self._prefix + element["id"]
                entry = _SPACES.get(element.name, "idRef"), element["id"]
                if index.setdefault(entry, element).name not in _NAMED and element.name in _NAMED:
                    index[entry] = element
        return index

    def own(self, *names: str) -> list[Element]:
        """Its elements of these kinds that are neither deleted nor replaced."""
        return [e for e in self._elements if e.name in names and e not in self.removed]

    def all(self) -> Iterator[Instance]:
        yield self
        for part in self._parts.values():
            yield from part.all()

    def find(self, name: str, space: str = "idRef") -> Element | None:
        return self._index.get((space, name))

    def named(self, name: str, where: Element, *kinds: str) -> Place:
        """What an id stands for, which must be of one of these kinds."""
        if element := self.find(name):
            place, _ = Place(self, element).replaced()
            if place.element.name in kinds and place.element not in place.home.removed:
                return place
        raise where.error(f"`{name}` is not a {' or '.join(kinds)} of the model")

    def conversions(self, element: Element) -> list[Math]:
        """The element's value times these is the value of what replaces it."""
        links = Place(self, element).replaced()[1]
        return [home.factor(link, "conversionFactor") for home, link in links]

    def factor(self, element: Element, attribute: str) -> Math:
        place = self.named(element[attribute], element, "parameter")
        return scaled(place.key, [], self.conversions(self._index["idRef", element[attribute]]))

    def scale(self, what: str) -> list[Math]:
        """The factors that turn its `time` or its `extent` into that of the main model."""
        if self._use is None:
            return []
        (outer, submodel), attribute = self._use, f"{what}ConversionFactor"
        own = [outer.factor(submodel, attribute)] if attribute in submodel else []
        return outer.scale(what) + own

    def _target(self, reference: Element) -> Place:
        spaces = [s for s in ("idRef", "metaIdRef", "portRef", "unitRef") if s in reference]
        if len(spaces) != 1 or not (found := self.find(reference[spaces[0]], spaces[0])):
            raise reference.error(f"this `<{reference.name}>` does not name one element")
        if _LINK.fullmatch(found.name):
            raise Beyond(f"a `<{found.name}>` that is itself deleted or replaced")
        is_port = spaces == ["portRef"] and reference.name != "port"
        home, element = self._target(found) if is_port else Place(self, found)
        for inner in (child for child in reference.children if child.name == "sBaseRef"):
            if element not in home._parts:
                raise inner.error("a `<sBaseRef>` can only look into a submodel")
            return home._parts[element]._target(inner)
        return Place(home, element)

    def _replace(self, own: Place, statement: Element) -> None:
        for link in [statement] if statement.name == "replacedBy" else statement.children:
            submodel = self.find(link["submodelRef"])
            if submodel is None or submodel not in self._parts:
                raise link.error(f"`{link['submodelRef']}` is not a submodel of the model")
            if "deletion" in link:
                continue
            inner, conversions = self._parts[submodel]._target(link).replaced()
            if conversions or inner.home is self or inner in self._heirs:
                raise Beyond("an element of a submodel that is replaced twice")
            old, new = (own, inner) if link is statement else (inner, own)
            self._heirs.add(new)
            # Only a parameter can be replaced by a quantity of another kind.
            kinds = [re.sub(".*(?=Rule)", "", place.element.name) for place in (old, new)]
            is_value = kinds[0] in ("parameter", "localParameter") and kinds[1] in _QUANTITIES
            if not (is_value or kinds[0] == kinds[1]) or (
                new is inner and inner.element in inner.home.removed
            ):
                raise link.error(f"this `<{old.element.name}>` cannot be replaced by that element")
            if link is statement and own.element in self.keys:
                inner.home.keys[inner.element] = own.key
            _remove(old)
            old.home.replacements[old.element] = new, Place(self, link)


def _remove(place: Place) -> None:
    home, element = place
    if element in home.replacements:
        raise Beyond("an element of a submodel that is replaced, and also deleted")
    for part in element.walk():
        home.removed.add(part)
        if inner := home._parts.get(part):
            _remove(Place(inner, inner.model))
