"""Generated models have libroadrunner's start and right-hand sides, however they are spelled."""

import math as floats
import os
import random
import re
import xml.etree.ElementTree as ET

import pytest
from sbml_models import (
    COMP,
    Converted,
    assign,
    compartment,
    document,
    element,
    function,
    initially,
    listing,
    lists,
    parameter,
    rate,
    reaction,
    reference,
    species,
)

from dlpost.logic import claim as c
from dlpost.logic import term as t

roadrunner = pytest.importorskip("roadrunner")
libsbml = pytest.importorskip("libsbml")
SEEDS = range(int(os.environ.get("DLPOST_RANDOM_MODELS", "6")))
FUNCTIONS = {"ln": floats.log, "abs": abs, "min": min, "max": max, "pi": lambda: floats.pi}
SHAPES = "(@ + @)", "(@ - @)", "@*@", "@/(1 + @^2)", "-@", "sin(@)", "sqrt(1 + (@)^2)", "2^cos(@)"


def value(term, state):
    parts = [value(part, state) for part in t.operands(term)]
    match term:
        case t.Number(text):
            return float(text)
        case t.Variable(name):
            return state[name]
        case t.Call(name):
            return (FUNCTIONS.get(name) or getattr(floats, name))(*parts)
        case t.Negative() | t.Inverse():
            return -parts[0] if isinstance(term, t.Negative) else 1 / parts[0]
        case t.Power():
            return parts[0] ** parts[1]
    return (sum if isinstance(term, t.Sum) else floats.prod)(parts)


def formula(draw, leaves, shapes=SHAPES, depth=2):
    if depth == 0:
        return draw.choice([*leaves, "1.5e-1", "3"])
    return re.sub("@", lambda _: formula(draw, leaves, shapes, depth - 1), draw.choice(shapes))


def network(draw, grows=False):
    def number():
        return draw.randrange(5, 30) / 10

    def rule(*leaves):
        return formula(draw, ["k", "A", "B", "C", "x", "time", *leaves], (*SHAPES, "f(@, @)"))

    def side():
        return [reference(name, number()) for name in draw.sample("ABC", draw.randrange(3))]

    pools = [
        species(
            name,
            draw.choice(["cell", "core"]),
            hasOnlySubstanceUnits=draw.random() < 0.3,
            boundaryCondition=name == "C",
            conversionFactor=draw.choice([None, None, "j"]),
            **{draw.choice(["initialAmount", "initialConcentration"]): number()},
        )
        for name in "ABC"
    ]
    return [
        function("f", f"lambda(k, B, {formula(draw, ['k', 'B'])})"),
        *(compartment("cell", number(), not grows), compartment("core", number()), *pools),
        *(parameter(name, number(), True) for name in "kj"),
        *(parameter("x", number()), parameter("y"), initially("x", formula(draw, "kjA"))),
        *(assign("y", rule()), rate("x", rule("y", "R")), *[rate("cell", rule())] * grows),
        reaction("R", side(), ["A"], rule("y", "j"), j=number()),
        reaction("Q", ["B"], side(), rule("y", "j")),
    ]


def flat(draw):
    parts = network(draw, grows=draw.random() < 0.5)
    return document(element("model", lists(*parts), conversionFactor=draw.choice([None, "k"])))


def hierarchy(draw):
    """Three levels, with replacements, a port, a deletion and conversions."""

    def comp(tag, content="", **attributes):
        return element(f"comp:{tag}", content, **{f"comp:{k}": v for k, v in attributes.items()})

    def holding(part, link):
        is_by = link.startswith("<comp:replacedBy")
        return part.replace("></", f">{link if is_by else comp('listOfReplacedElements', link)}</")

    def submodel(name, of, content=""):
        factors = {f"{w}ConversionFactor": draw.choice([None, "s"]) for w in ("time", "extent")}
        return comp("listOfSubmodels", comp("submodel", content, id=name, modelRef=of, **factors))

    port = comp("listOfPorts", comp("port", id="out", idRef="x"))
    factor = draw.choice([None, "s"])
    link = comp("replacedElement", submodelRef="b", portRef="out", conversionFactor=factor)
    middle = lists(parameter("s", 3, True), holding(parameter("z", 2), link))
    middle += submodel("b", "inner", comp("listOfDeletions", comp("deletion", idRef="Q")))
    kind = draw.choice(["replacedBy", "replacedElement"])
    link = comp(kind, comp("sBaseRef", idRef="k"), submodelRef="a", idRef="b")
    top = parameter("s", 0.5, True), holding(parameter("g", 7, True), link), parameter("w", 1)
    inner = element("comp:modelDefinition", lists(*network(draw)) + port, id="inner")
    models = inner + element("comp:modelDefinition", middle, id="middle")
    main = element("model", lists(*top, rate("w", "g*w")) + submodel("a", "middle"), id="top")
    return document(main + comp("listOfModelDefinitions", models), more=COMP)


def level_1(draw):
    shapes = "@ + @", "@ - @", "@*@", "@/k/j", "-@", "(@)", "-k^2", "k^j^-2", "pow(k, cos(@))"
    shapes += ("log(1 + sqr(@))", "log10(k)*sqrt(j)", "atan(@)")
    first, second = (formula(draw, "Axkj", shapes, 3) for _ in range(2))
    used = element("specieReference", specie="A", stoichiometry=3, denominator=2)
    law = element("kineticLaw", formula=first)
    values = [element("parameter", name=name, value=draw.randrange(2, 5)) for name in "xkj"]
    content = (
        listing("Compartments", [element("compartment", name="cell", volume=2)])
        + listing("Species", [element("specie", name="A", compartment="cell", initialAmount=3)])
        + listing("Parameters", values)
        + listing("Rules", [element("parameterRule", name="x", type="rate", formula=second)])
        + listing("Reactions", [element("reaction", listing("Reactants", [used]) + law, name="R")])
    )
    return document(element("model", content), 1, 1)


def respelled(xml, draw):
    """With prefixes, other whitespace, empty elements, comments, and in another order."""
    root = ET.fromstring(xml)
    for node in root.iter():
        namespace, _, name = node.tag.rpartition("}")
        if "MathML" not in namespace:
            node[:] = draw.sample(list(node), len(node))
            prefix = draw.choice(["", namespace + "}"]) if "comp" not in namespace else ""
            pairs = draw.sample(node.items(), len(node.items()))
            node.attrib = {key if "}" in key else prefix + key: f" {v} " for key, v in pairs}
        elif name == "csymbol":
            node.text = draw.choice(["", " ", "A"])
        node.text = (node.text or "").strip() + draw.choice(["", "\n", " \t"])
        node.tail = (node.tail or "").strip() + draw.choice(["", "\n\n"])
    text = ET.tostring(root, encoding="unicode", short_empty_elements=draw.random() < 0.5)
    return re.sub(">", lambda _: draw.choice([">", ">", "><!-- <cn>1</cn> -->"]), text)


def equations(formula):
    parts = (node for node in c.nodes(formula) if isinstance(node, c.Compare))
    return {part.left.name: value(part.right, {}) for part in parts}


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("generate", [flat, hierarchy, level_1])
def test_against_libroadrunner(generate, seed):
    xml = generate(draw := random.Random(seed))
    sbml = libsbml.readSBMLFromString(xml)
    if generate is hierarchy:
        (options := libsbml.ConversionProperties()).addOption("flatten comp", True)
        options.addOption("performValidation", False)
        assert sbml.convert(options) == 0
    runner, theirs = roadrunner.RoadRunner(libsbml.writeSBMLToString(sbml)), sbml.getModel()
    ids = [*runner.getRateRuleIds(), *runner.model.getFloatingSpeciesIds()]
    models = [Converted(text).values for text in (xml, respelled(xml, draw), respelled(xml, draw))]
    states = [name for name, _ in models[0]["Model"].equations]

    def size(name):
        """What turns the variable into an amount, which is what libroadrunner follows."""
        pool = theirs.getSpecies(name)
        return runner[pool.getCompartment()] if pool and not pool.getHasOnlySubstanceUnits() else 1

    def state(now):
        return {
            n: now if n == "time" else runner[n.removesuffix("_amount")] / size(n) for n in states
        }

    for found in models:
        start = equations(found["Start"])
        assert {name: start[name] for name in states} == pytest.approx(state(0))
    for now in (0.5, 2):
        runner.model.setTime(now)
        for key in ids:
            runner[key] = draw.uniform(0.5, 2)
        expected = dict(zip(ids, runner.getRatesOfChange(), strict=True))
        for found in models:
            for system, more in (("Model", {}), ("Symbolic", equations(found["Values"]))):
                rates = {
                    name.removesuffix("_amount"): value(rate, state(now) | more) * size(name)
                    for name, rate in found[system].equations
                }
                assert {key: rates[key] for key in ids} == pytest.approx(expected)
