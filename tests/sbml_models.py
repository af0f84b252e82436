"""Writes small SBML models, and reads their `.dl` back into SymPy."""

from functools import cached_property

import libsbml
import sympy

from dlpost.logic import claim as c
from dlpost.logic import term as t
from dlpost.syntax.sbml import converted
from dlpost.syntax.script import Script
from dlpost.syntax.source import Source

MATHML = '<math xmlns="http://www.w3.org/1998/Math/MathML">{}</math>'
COMP = 'xmlns:comp="http://www.sbml.org/sbml/level3/version1/comp/version1" comp:required="true"'
LISTS = {
    "functionDefinition": "FunctionDefinitions",
    "compartment": "Compartments",
    "species": "Species",
    "parameter": "Parameters",
    "initialAssignment": "InitialAssignments",
    **dict.fromkeys(("assignmentRule", "rateRule", "algebraicRule"), "Rules"),
    "constraint": "Constraints",
    "reaction": "Reactions",
    "event": "Events",
}
FUNCTIONS = {"ln": sympy.log, "abs": sympy.Abs, "min": sympy.Min, "max": sympy.Max}


def math(formula):
    if formula.startswith("<"):
        return MATHML.format(formula)
    text = libsbml.writeMathMLToString(libsbml.parseL3Formula(formula))
    return " ".join(text.partition("?>")[2].split())


def element(tag, content="", /, **attributes):
    written = {k: str(v).lower() if isinstance(v, bool) else v for k, v in attributes.items()}
    listed = "".join(f' {key}="{value}"' for key, value in written.items() if value is not None)
    return f"<{tag}{listed}>{content}</{tag}>"


def listing(name, parts):
    return element(f"listOf{name}", "\n" + "\n".join(parts) + "\n") if parts else ""


def compartment(name="cell", size=1, constant=True, **more):
    return element("compartment", id=name, size=size, constant=constant, **more)


def species(name, place="cell", **more):
    defaults = dict.fromkeys(("hasOnlySubstanceUnits", "boundaryCondition", "constant"), False)
    return element("species", id=name, compartment=place, **defaults | more)


def parameter(name, value=None, constant=False):
    return element("parameter", id=name, value=value, constant=constant)


def rate(name, formula):
    return element("rateRule", math(formula), variable=name)


def assign(name, formula):
    return element("assignmentRule", math(formula), variable=name)


def initially(name, formula):
    return element("initialAssignment", math(formula), symbol=name)


def function(name, formula):
    return element("functionDefinition", math(formula), id=name)


def reference(name, count=1, **more):
    return element("speciesReference", species=name, stoichiometry=count, constant=False, **more)


def reaction(name, used, made, law, **local):
    sides = [[r if "<" in r else reference(r) for r in side] for side in (used, made)]
    own = [element("localParameter", id=key, value=value) for key, value in local.items()]
    kinetics = element("kineticLaw", math(law) + listing("LocalParameters", own)) if law else ""
    content = listing("Reactants", sides[0]) + listing("Products", sides[1]) + kinetics
    return element("reaction", content, id=name, reversible=False)


def lists(*parts):
    def name_of(part):
        return LISTS[part[1:].replace(">", " ").split()[0]]

    names = dict.fromkeys(LISTS.values())
    return "".join(listing(name, [p for p in parts if name_of(p) == name]) for name in names)


def document(content, level=3, version=2, more=""):
    path = {1: "", 2: f"/version{version}", 3: f"/version{version}/core"}[level]
    return (
        '<?xml version="1.0" encoding="UTF-8"?>\n'
        f'<sbml xmlns="http://www.sbml.org/sbml/level{level}{path}" '
        f'level="{level}" version="{version}" {more}>\n{content}\n</sbml>\n'
    )


def model(*parts, **attributes):
    return document(element("model", lists(*parts), **attributes))


def symbolic(term):
    parts = [symbolic(part) for part in t.operands(term)]
    match term:
        case t.Number(text):
            return sympy.Rational(text)
        case t.Variable(name):
            return sympy.Symbol(name)
        case t.Call("pi"):
            return sympy.pi
        case t.Call(name):
            return (FUNCTIONS.get(name) or getattr(sympy, name))(*parts)
        case t.Negative() | t.Inverse():
            return -parts[0] if isinstance(term, t.Negative) else 1 / parts[0]
    return {t.Sum: sympy.Add, t.Product: sympy.Mul, t.Power: sympy.Pow}[type(term)](*parts)


class Converted:
    """The definitions that a model gives. What `convert` prints must read back as the same."""

    def __init__(self, xml):
        model = converted(Source(xml, "model.xml"))
        self.text = model.text
        self._definitions = {s.definition.name: s.definition for s in model.statements}
        for definition in self._definitions.values():
            if definition.error:
                raise definition.error
        self.values = {name: definition.value for name, definition in self._definitions.items()}

    @cached_property
    def _read_back(self):
        (script := Script()).add(Source(self.text, "model.dl"))
        return {name: definition.value for name, definition in script.definitions.items()}

    def __getitem__(self, name):
        """A term; a system's rates by name; or a conjunction's parts."""
        found = self._meaning(name, self.values[name])
        assert found == self._meaning(name, self._read_back[name])
        return found

    @staticmethod
    def _meaning(name, value):
        if isinstance(value, t.Term):
            return symbolic(value)
        if isinstance(value, c.System):
            return {key: symbolic(term) for key, term in value.equations}
        parts = [node for node in c.nodes(value) if isinstance(node, c.Compare)]
        if name in ("Rates", "Nonnegative") or any(part.operator != "=" for part in parts):
            return {f"{symbolic(p.left)} {p.operator} {symbolic(p.right)}" for p in parts}
        return {part.left.name: symbolic(part.right) for part in parts}


def assert_same(found, **expected):
    assert set(found) == set(expected)
    for name, text in expected.items():
        wanted = sympy.sympify(text, {"S": sympy.Symbol("S")}, rational=True)
        assert sympy.cancel(found[name] - wanted) == 0, (name, found[name])
