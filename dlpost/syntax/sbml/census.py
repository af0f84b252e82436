"""Accounts for each element and attribute: it is read, has no bearing on a run, or is refused."""

from __future__ import annotations

import re

from dlpost.errors import Beyond
from dlpost.syntax.xml_tree import Element

MATHML = "http://www.w3.org/1998/Math/MathML"
_CORE = re.compile(r"http://www\.sbml\.org/sbml/level([123])(/version\d(/core)?)?")
_PACKAGE = re.compile(r"http://www\.sbml\.org/sbml/level3/version\d+/(\w+)/version\d+")
_ID = re.compile(r"[A-Za-z_][A-Za-z0-9_]*")
_REFERENCE = "idRef metaIdRef portRef unitRef"
# Each element's attributes and children. A `listOfXs` holds `x`, unless it is listed.
_GRAMMAR = {
    "sbml": ("level version", "model listOfModelDefinitions listOfExternalModelDefinitions"),
    "model": (
        "conversionFactor",
        "listOfFunctionDefinitions listOfUnitDefinitions listOfCompartmentTypes listOfSpeciesTypes "
        "listOfCompartments listOfSpecies listOfParameters listOfInitialAssignments listOfRules "
        "listOfConstraints listOfReactions listOfEvents listOfSubmodels listOfPorts",
    ),
    "functionDefinition": ("", "math"),
    "unitDefinition": ("", "listOfUnits"),
    "unit": ("kind exponent scale multiplier offset", ""),
    "compartment": ("size spatialDimensions constant", ""),
    "listOfSpecies": ("", "species"),
    "species": (
        "compartment initialAmount initialConcentration hasOnlySubstanceUnits boundaryCondition "
        "constant conversionFactor",
        "",
    ),
    **dict.fromkeys(("parameter", "localParameter"), ("value constant", "")),
    "initialAssignment": ("symbol", "math"),
    "listOfRules": ("", "assignmentRule rateRule algebraicRule"),
    **dict.fromkeys(("assignmentRule", "rateRule", "algebraicRule"), ("variable formula", "math")),
    **dict.fromkeys(("constraint", "stoichiometryMath", "delay", "priority"), ("", "math")),
    "reaction": (
        "fast reversible compartment",
        "listOfReactants listOfProducts listOfModifiers kineticLaw",
    ),
    **dict.fromkeys(("listOfReactants", "listOfProducts"), ("", "speciesReference")),
    "speciesReference": ("species stoichiometry denominator constant", "stoichiometryMath"),
    "listOfModifiers": ("", "modifierSpeciesReference"),
    "modifierSpeciesReference": ("species", ""),
    "kineticLaw": ("formula", "math listOfLocalParameters"),
    "event": ("useValuesFromTriggerTime", "trigger delay priority listOfEventAssignments"),
    "trigger": ("initialValue persistent", "math"),
    "eventAssignment": ("variable", "math"),
    "submodel": ("modelRef timeConversionFactor extentConversionFactor", "listOfDeletions"),
    "replacedElement": (f"{_REFERENCE} submodelRef deletion conversionFactor", "sBaseRef"),
    "replacedBy": (f"{_REFERENCE} submodelRef", "sBaseRef"),
    **dict.fromkeys(("port", "deletion", "sBaseRef"), (_REFERENCE, "sBaseRef")),
}
_GRAMMAR["modelDefinition"] = _GRAMMAR["model"]
_IDLE_ELEMENTS = {"notes", "annotation", "annotations", "annotation-xml", "message"}
_IDLE_ATTRIBUTES = re.compile(
    "id|metaid|name|sboTerm|units|(substance|time|volume|area|length|extent|spatialSize)Units"
    "|outside|charge|(compartment|species)Type|schemaLocation"
)
# Annotations that say that a function is not what its formula says.
_ANNOTATIONS = {
    "http://sbml.org/annotations/distribution": "a function that draws random numbers",
    "http://sbml.org/annotations/symbols": "a function whose meaning is in an annotation",
}
# Older spellings. A rule of Level 1 has its variable in an attribute of its own.
_ELEMENTS = {"specie": "species", "specieReference": "speciesReference", "sbaseRef": "sBaseRef"}
_LOCAL = {"listOfParameters": "listOfLocalParameters", "parameter": "localParameter"}
_LEVEL_1_RULES = {
    "parameterRule": "id",
    "compartmentVolumeRule": "compartment",
    **dict.fromkeys(("speciesConcentrationRule", "specieConcentrationRule"), "species"),
}


class Census:
    """Leaves in the tree only what is read, in the words of Level 3."""

    def __init__(self, root: Element) -> None:
        if root.name != "sbml":
            raise root.error(f"this is not SBML: it starts with `<{root.name}>`, not `<sbml>`")
        if not (core := _CORE.fullmatch(root.namespace)) or core[1] != root["level"]:
            raise root.error("invalid SBML: the namespace (`xmlns`) is not that of its level")
        self._level, self._read, self._optional = int(core[1]), {root.namespace}, set[str]()
        for key in [key for key in root.attributes if key.endswith("}required")]:
            namespace, value = key.removesuffix("}required"), root.attributes.pop(key)
            package = known[1] if (known := _PACKAGE.fullmatch(namespace)) else namespace
            if package == "comp":
                self._read.add(namespace)
            elif value in ("false", "0"):
                self._optional.add(namespace)
            elif package != "l3v2extendedmath":
                raise Beyond(f"the SBML package `{package}`")
        self._visit(root)

    def _visit(self, element: Element) -> None:
        name, is_list = element.name, element.name.startswith("listOf")
        if element.namespace not in self._read:
            raise element.error(f"invalid SBML: `<{name}>` is not in SBML's namespace")
        member = name[6].lower() + name[7:-1] if is_list else ""
        attributes, children = (words.split() for words in _GRAMMAR.get(name, ("", member)))
        for key in element.attributes:
            # Another namespace may add attributes, but none that looks like one that is read.
            namespace, _, word = key.rpartition("}")
            is_foreign = namespace and namespace not in self._read
            if key not in attributes and (
                word in attributes or not (is_foreign or _IDLE_ATTRIBUTES.fullmatch(key))
            ):
                raise element.error(f"invalid SBML: `<{name}>` has no attribute `{key}`")
        if (
            "id" in element
            and name not in ("model", "unitDefinition")
            and not _ID.fullmatch(element["id"])
        ):
            raise element.error(f"invalid SBML: `{element['id'][:40]}` is not an id")
        seen = set()
        for child in self._kept(element):
            self._respell(child, name)
            if child.name == "externalModelDefinition":
                raise Beyond("a model that refers to another file (`externalModelDefinition`)")
            if child.name not in (*children, "listOfReplacedElements", "replacedBy"):
                raise child.error(f"invalid SBML: `<{child.name}>` cannot stand in `<{name}>`")
            if child.name in seen and not is_list:
                raise child.error(f"invalid SBML: `<{name}>` has a second `<{child.name}>`")
            seen.add(child.name)
            (self._visit_math if child.name == "math" else self._visit)(child)

    def _visit_math(self, element: Element) -> None:
        """Its operators are checked as it is read."""
        if element.namespace != MATHML:
            raise element.error(f"invalid SBML: `<{element.name}>` is not in MathML's namespace")
        if "definitionURL" in element and element.name not in ("csymbol", "ci", "semantics"):
            raise Beyond(f"a `<{element.name}>` with a `definitionURL` of its own")
        texts = [element.text, *(child.tail for child in element.children)]
        if element.name not in ("cn", "ci", "csymbol") and "".join(texts).strip():
            raise element.error(f"invalid SBML: text cannot stand in `<{element.name}>`")
        for index, child in enumerate(element.children):
            is_wrapper = child.name == "semantics" and len(self._kept(child)) == 1
            self._visit_math(child)
            if is_wrapper and element.name != "cn":
                element.children[index] = child.children[0]

    def _kept(self, element: Element) -> list[Element]:
        element.children = [child for child in element.children if not self._is_idle(child)]
        return element.children

    def _is_idle(self, element: Element) -> bool:
        if element.name not in _IDLE_ELEMENTS:
            return element.namespace in self._optional
        for part in element.walk():
            if part.namespace in _ANNOTATIONS:
                raise Beyond(_ANNOTATIONS[part.namespace])
        return True

    def _respell(self, element: Element, parent: str) -> None:
        attributes = element.attributes

        def rename(old: str, new: str) -> None:
            if old in attributes:
                if new in attributes:
                    raise element.error(f"both `{old}` and `{new}` are given", "keep one")
                attributes[new] = attributes.pop(old)

        is_local = parent in ("kineticLaw", "listOfLocalParameters")
        element.name = (_LOCAL if is_local else _ELEMENTS).get(element.name, element.name)
        if self._level > 1 and "formula" in element:
            raise element.error("invalid SBML: only Level 1 has the attribute `formula`")
        if self._level == 1:
            rename("volume", "size")
            rename("specie", "species")
            if element.name not in ("model", "unitDefinition"):
                rename("name", "id")
            if target := _LEVEL_1_RULES.get(element.name):
                rename(target, "variable")
                kinds = {"scalar": "assignmentRule", "rate": "rateRule"}
                element.name = kinds.get(attributes.pop("type", "scalar"), element.name)
