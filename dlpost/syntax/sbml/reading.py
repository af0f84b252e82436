"""From the elements of a file to a `Model`."""

from __future__ import annotations

from dataclasses import replace

from flint import fmpq

from dlpost.errors import Beyond
from dlpost.syntax.sbml.census import Census
from dlpost.syntax.sbml.hierarchy import Instance, Place
from dlpost.syntax.sbml.mathml import Scope, number
from dlpost.syntax.sbml.model import Math, Model, Quantity, scaled
from dlpost.syntax.xml_tree import Element

_TRUTHS = {"true": True, "1": True, "false": False, "0": False}
_VALUES = {"compartment": "size", "speciesReference": "stoichiometry"}


def read_model(root: Element) -> Model:
    Census(root)
    parts, models = {part.name: part for part in root.children}, dict[str, Element]()
    for element in listed.children if (listed := parts.get("listOfModelDefinitions")) else ():
        if models.setdefault(element["id"], element) is not element:
            raise element.error(f"the id `{element['id']}` is used twice")
    if "model" not in parts:
        raise root.error("the file has no model")
    return _Reading(Instance(parts["model"], models), root).model


class _Reading:
    def __init__(self, main: Instance, root: Element) -> None:
        self._level, self._version = int(root["level"]), root["version"]
        self._homes, self.model = list(main.all()), Model()
        self._quantities, self._keys = self.model.quantities, set[str]()
        self._declared: set[Place] = set()
        self._scope = Scope(self._declared, main)
        self._refuse_what_is_left_out()
        for kind in ("functionDefinition", "compartment", "parameter", "species"):
            for place in self._all(kind):
                self._declare(place)
        for place in self._all("reaction", "localParameter", "speciesReference"):
            if place.element.name != "speciesReference" or self._is_named(place.element):
                self._declare(place)
        for place in self._all("assignmentRule", "rateRule"):
            self._rule(place)
        self._assigned: set[str] = set()
        for place in self._all("initialAssignment"):
            self._initial_assignment(place)
        for place in self._all("species"):
            self._species(place)
        for place in self._all("reaction"):
            self._reaction(place)

    def _all(self, *kinds: str) -> list[Place]:
        return [Place(home, element) for home in self._homes for element in home.own(*kinds)]

    def _is_named(self, reference: Element) -> bool:
        """Before Level 3, the id of a `speciesReference` stands for no value."""
        return self._level == 3 and "id" in reference

    def _flag(self, element: Element, attribute: str, default: bool = False) -> bool:
        # Level 3 has no defaults.
        if attribute not in element and (self._level < 3 or attribute == "fast"):
            return default
        if element[attribute] not in _TRUTHS:
            raise element.error(f"invalid SBML: `{attribute}` must be `true` or `false`")
        return _TRUTHS[element[attribute]]

    def _refuse_what_is_left_out(self) -> None:
        present = {
            "an event": self._all("event"),
            "an algebraic rule": self._all("algebraicRule"),
            "a fast reaction": any(self._flag(e, "fast") for _, e in self._all("reaction")),
            "a constraint": any(c.children for _, e in self._all("constraint") for c in e.children),
        }
        if found := [construct for construct, is_present in present.items() if is_present]:
            raise Beyond("a model with " + " and ".join(found))

    def _declare(self, place: Place) -> None:
        if (key := place.key) in self._keys:
            raise place.element.error(f"the id `{key.rpartition('.')[2]}` is used twice")
        self._keys.add(key)
        if (element := place.element).name == "functionDefinition":
            return
        self._declared.add(place)
        self._quantities[key] = quantity = Quantity(element.name, element)
        default = "1" if (self._level, element.name) == (1, "compartment") else "NaN"
        # Some tools write NaN for a value that is not known.
        value = element.attributes.get(_VALUES.get(element.name, "value"), default)
        quantity.initial = None if value.lower() == "nan" else number(value, element)

    def _target(self, place: Place, attribute: str) -> tuple[Place, Math | None]:
        """What a rule or an initial assignment sets, and its formula."""
        home, element = place
        kinds = ("species", "compartment", "parameter", "speciesReference")[: 3 + self._level // 3]
        target = home.named(name := element[attribute], element, *kinds)
        if (quantity := self._quantities[target.key]).assignment is not None:
            raise element.error(f"`{name}` already has an assignment rule")
        if (math := replace(self._scope, home=home).formula(element)) is None:
            if (self._level, self._version) != (3, "2"):
                raise element.error("the formula is missing")
            self.model.notes.append(f"the {element.name} of `{target.key}` is empty")
            return target, None
        quantity.origin = element
        return target, scaled(math, home.conversions(home.find(name) or element))

    def _rule(self, place: Place) -> None:
        target, math = self._target(place, "variable")
        if math is None:
            return
        if (quantity := self._quantities[target.key]).rate is not None:
            raise place.element.error(f"`{target.key}` already has a rate rule")
        if self._flag(target.element, "constant", self._level > 1 and quantity.kind != "species"):
            raise place.element.error(f"`{target.key}` is constant, so it cannot have a rule")
        if place.element.name == "rateRule":
            quantity.rate = scaled(math, [], place.home.scale("time"))
        else:
            quantity.assignment = math

    def _initial_assignment(self, place: Place) -> None:
        target, math = self._target(place, "symbol")
        if target.key in self._assigned:
            raise place.element.error(f"`{target.key}` already has an initial assignment")
        if math is not None:
            self._assigned.add(target.key)
            self._quantities[target.key].initial = math

    def _species(self, place: Place) -> None:
        (home, element), species = place, self._quantities[place.key]
        where = home.named(element["compartment"], element, "compartment")
        is_amount, size = self._flag(element, "hasOnlySubstanceUnits"), self._quantities[where.key]
        dimensions = where.element.attributes.get("spatialDimensions", "3")
        if number(dimensions, where.element) == 0 and not is_amount:
            # Simulators differ on whether such a size divides the amount.
            if size.has_rule or size.initial not in (None, fmpq(1)):
                raise Beyond(f"a concentration in `{where.key}`, with a size but no dimensions")
            is_amount = True
        species.compartment = None if is_amount else where.key
        is_fixed = [self._flag(element, flag) for flag in ("boundaryCondition", "constant")]
        species.reacts = not any(is_fixed)
        if "initialAmount" in element and "initialConcentration" in element:
            raise element.error("both `initialAmount` and `initialConcentration` are given")
        if species.initial is None and "initialAmount" in element:
            amount = number(element["initialAmount"], element)
            species.initial = scaled(amount, [], [] if is_amount else [where.key])
        if species.initial is None and "initialConcentration" in element:
            concentration = number(element["initialConcentration"], element)
            species.initial = scaled(concentration, [where.key] if is_amount else [])
        if owners := [e for e in (element, home.model) if "conversionFactor" in e]:
            species.conversion = home.factor(owners[0], "conversionFactor")

    def _reaction(self, place: Place) -> None:
        home, reaction = place
        parts = {e.name: e for e in reaction.children if e not in home.removed}
        law, math = parts.get("kineticLaw"), None
        if law:
            local = {e["id"]: e for e in law.walk() if e.name == "localParameter"}
            math = replace(self._scope, home=home, local=local).formula(law)
        if math is None:
            raise Beyond(f"a reaction with no kinetic law (`{place.key}`)")
        rate = scaled(math, home.scale("extent"), home.scale("time"))
        self._quantities[place.key].assignment = rate
        for sign, side in ((-1, "listOfReactants"), (1, "listOfProducts")):
            for reference in parts[side].children if side in parts else ():
                if reference in home.replacements:
                    raise Beyond("a `speciesReference` that is replaced without its reaction")
                if reference not in home.removed:
                    count = scaled(fmpq(sign), [self._stoichiometry(Place(home, reference))])
                    self._change(Place(home, reference), scaled(count, [place.key]))

    def _change(self, reference: Place, flow: Math) -> None:
        home, element = reference
        place = home.named(element["species"], element, "species")
        if self._flag(place.element, "boundaryCondition"):
            return
        if not (species := self._quantities[place.key]).reacts:
            message = f"`{place.key}` is constant, but a reaction changes it"
            raise element.error(message, 'give it boundaryCondition="true"')
        if species.has_rule:
            message = f"`{place.key}` is changed by a reaction, so it cannot have a rule"
            raise species.origin.error(message)
        # Readers differ on whether a model's factor reaches a species of another model.
        others = [home, *place.home.enclosing] if species.conversion is None else []
        if any("conversionFactor" in other.model for other in others):
            raise Beyond(f"a `conversionFactor` that `{place.key}` may take from another model")
        species.flows.append(flow)

    def _stoichiometry(self, place: Place) -> Math:
        element = place.element
        for child in element.children:
            if child.name == "stoichiometryMath":
                math = replace(self._scope, home=place.home).formula(child)
                if math is None or self._level == 3:
                    raise child.error("invalid SBML: this needs a formula, and Level 2")
                return math
        denominator = number(element.attributes.get("denominator", "1"), element)
        if self._is_named(element):
            return scaled(place.key, [], [denominator])
        if self._level == 3 and "stoichiometry" not in element:
            raise Beyond(f"a stoichiometry that is not given (that of `{element['species']}`)")
        count = number(element.attributes.get("stoichiometry", "1"), element)
        return scaled(count, [], [denominator])
