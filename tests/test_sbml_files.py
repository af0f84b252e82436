"""SBML files that are unsupported, broken or oddly saved, and the commands that read them."""

import random
import re

import pytest
from sbml_models import (
    Converted,
    assign,
    compartment,
    document,
    element,
    function,
    initially,
    listing,
    lists,
    math,
    model,
    parameter,
    rate,
    reaction,
    reference,
    species,
)
from support import ROOT, dlpost, outcomes, records

from dlpost.errors import Beyond, InputError
from dlpost.session.dispatcher import Dispatcher
from dlpost.session.runner import Settings
from dlpost.syntax.formats import format_of
from dlpost.syntax.sbml import converted
from dlpost.syntax.script import Script
from dlpost.syntax.source import Source
from dlpost.ui.inputs import read_all

EXAMPLE = ROOT / "examples/enzyme.xml"
CASES = ROOT / "tests/cases/sbml"
ENZYME = EXAMPLE.read_text(encoding="utf-8")
BASE = compartment(), species("A", initialAmount=1), parameter("x", 1), parameter("y", 1)
TRIGGER = element("trigger", math("x > 1"), initialValue=True, persistent=True)
EVENT = element("event", TRIGGER, useValuesFromTriggerTime=True)
FAST = reaction("R", ["A"], [], "A").replace("reversible", 'fast="true" reversible')
QUAL = 'xmlns:q="http://www.sbml.org/sbml/level3/version1/qual/version1" q:required="true"'
RANDOM = '<annotation><distribution xmlns="http://sbml.org/annotations/distribution"/></annotation>'
DOUBLING = [function(f"f{i + 1}", f"lambda(u, f{i}(f{i}(u)))") for i in range(6)]


@pytest.mark.parametrize(
    ("text", "name"),
    [
        (model(*BASE, EVENT), "an event"),
        (model(*BASE, element("algebraicRule", math("x - 1"))), "an algebraic rule"),
        (model(*BASE, element("constraint", math("x > 1"))), "a constraint"),
        (model(*BASE, assign("x", "delay(A, 1)")), "a delay"),
        (document(element("model", lists(*BASE, FAST)), 3, 1), "a fast reaction"),
        (document("<model/>", more=QUAL), "package `qual`"),
        (model(*BASE, reaction("R", ["A"], [], None)), "no kinetic law"),
        (model(*BASE, reaction("R", [reference("A", None)], [], "1")), "stoichiometry"),
        (model(*BASE, rate("x", "floor(x)")), "`floor`"),
        (model(*BASE, rate("x", "factorial(x)")), "`factorial`"),
        (model(*BASE, rate("x", "x/(y - 1)")), "division by zero"),
        (model(*BASE, rate("x", "10^10^10")), "exponent"),
        (model(*BASE, rate("x", "NaN")), "NaN"),
        (model(parameter("k", "-INF")), "INF"),
        (model(*BASE, rate("x", '<cn base="16">10</cn>')), "base"),
        (model(*BASE, species("B"), initially("x", "B")), "initial value of `B`"),
        (model(compartment(size=2, spatialDimensions=0), BASE[1]), "no dimensions"),
        (model(element("functionDefinition", RANDOM + math("lambda(u, u)"), id="f")), "random"),
        ((CASES / "random.xml").read_text(), "random"),
        (
            model(*BASE, rate("x", '<apply><sin definitionURL="u"/><cn>1</cn></apply>')),
            "of its own",
        ),
        (model(*BASE, rate("x", '<csymbol definitionURL="noise"/>')), "symbol `noise`"),
        (model(*BASE, function("f0", "lambda(u, u + u)"), *DOUBLING, rate("x", "f6(x)")), "parts"),
    ],
    ids=lambda value: value[:20],
)
def test_what_is_left_out_is_named(text, name):
    with pytest.raises(Beyond, match=name):
        Converted(text)


@pytest.mark.parametrize(
    ("culprit", "others", "message"),
    [
        (rate("x", "z"), [], "`z` is not defined"),
        (rate("z", "1"), [], "`z` is not a species"),
        (rate("x", "f(1)"), [], "`f` is not defined"),
        (rate("x", "f(1, 2)"), [function("f", "lambda(u, u)")], "number of arguments"),
        (function("f", "lambda(u, f(u))"), [rate("x", "f(1)")], "calls itself"),
        (function("f", "lambda(u, y)"), [rate("x", "f(1)")], "not an argument"),
        (function("f", "<lambda><bvar><pi/></bvar><pi/></lambda>"), [rate("x", "f(1)")], "<ci>"),
        (assign("x", "y"), [assign("y", "x")], "in terms of itself"),
        (assign("x", "2"), [rate("x", "1")], "already has a rate rule"),
        (initially("x", "2"), [assign("x", "1")], "already has an assignment rule"),
        (rate("A", "1"), [reaction("R", ["A"], [], "1")], "changed by a reaction"),
        (rate("cell", "1"), [], "is constant"),
        (parameter("cell", 2), [], "used twice"),
        (parameter("k", "1,5"), [], "`1,5` is not a number"),
        (parameter("k", "1e999999999"), [], "limit"),
        (species("B", "nowhere"), [], "not a compartment"),
        (species("B", initialAmount=1, initialConcentration=1), [], "both"),
        (species("B", initialAmmount=1), [], "invalid SBML"),
        (rate("x", "<apply><divide/><cn>1</cn></apply>"), [], "operands|invalid SBML"),
        (rate("x", "<apply><curl/><cn>1</cn></apply>"), [], "invalid SBML"),
        (rate("x", '<cn type="rational">1<sep/>0</cn>'), [], "not a number"),
        (rate("x", "<apply><minus/>" * 300 + "<cn>1</cn>" + "</apply>" * 300), [], "nesting"),
        (species("B", constant=None), [], "needs the attribute `constant`"),
        (species("B", constant="no"), [], "`true` or `false`"),
        (species("B", **{"xmlns:o": "other", "o:initialAmount": 1}), [], "no attribute"),
        (element("parameter", rate("x", "1"), id="k"), [], "cannot stand in `<parameter>`"),
        (element("rateRule", math("1") + math("2"), variable="x"), [], "second `<math>`"),
        (element("rateRule", math("1"), variable="x", xmlns="other"), [], "namespace"),
        (rate("x", "<cn>1</cn><cn>2</cn>"), [], "two formulas"),
        (rate("x", "<apply><plus/><cn>1</cn>2</apply>"), [], "text cannot stand"),
        (rate("x", "<apply><log/><cn>2</cn><cn>8</cn></apply>"), [], "operands"),
        (rate("x", "<cn>1<sep/>3</cn>"), [], "not a number"),
        ("<parameter id=k/>", [], "well-formed"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_broken_file_gets_its_line(culprit, others, message):
    parts = [*others, culprit] if "rate rule" in message else [culprit, *others]
    text = model(*BASE, *parts).replace("<model>", "<model><notes>\n<p>\n</p></notes><!--\n-->")
    with pytest.raises(InputError, match=message) as caught:
        Converted(text)
    assert caught.value.line == text[: text.index(culprit)].count("\n") + 1


def test_nothing_outside_the_file_is_read(tmp_path):
    (other := tmp_path / "other.xml").write_text(ENZYME, encoding="utf-8")
    (number := tmp_path / "number.txt").write_text("4711")
    body = model(*BASE, rate("x", "<cn>&n;</cn>")).partition("\n")[2]
    for declaration in (
        f'[<!ENTITY n SYSTEM "{number.as_uri()}">]',
        f'[<!ENTITY % p SYSTEM "{number.as_uri()}"> %p;]',
        f'SYSTEM "{number.as_uri()}"',
        '[<!ENTITY n "4711">]',
    ):
        with pytest.raises(InputError, match="model.xml:1: .*document type"):
            Converted(f"<!DOCTYPE sbml {declaration}>\n{body}")
    include = f'<include xmlns="http://www.w3.org/2001/XInclude" href="{number}" parse="text"/>'
    with pytest.raises(InputError, match="not in MathML"):
        Converted(body.replace("&n;", include))
    comp = 'xmlns:c="http://www.sbml.org/sbml/level3/version1/comp/version1" c:required="true"'
    outside = f'<c:externalModelDefinition c:id="m" c:source="{other}"/>'
    with pytest.raises(Beyond, match="another file"):
        Converted(
            document("<model/>" + element("c:listOfExternalModelDefinitions", outside), more=comp)
        )


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "iso-8859-1"])
def test_encodings(encoding):
    text = "\n" + ENZYME.replace("UTF-8", encoding.removesuffix("-sig")).replace("\n", "\r\n")
    source = Source.of_bytes(text.encode(encoding), "model")
    assert format_of(source) == "sbml"
    assert converted(source).text == Converted(ENZYME).text


def test_other_xml_is_not_sbml():
    assert format_of(Source("<!-- <sbml> --><html/>", "page")) == "dl"
    with pytest.raises(InputError, match="not SBML"):
        Converted("<html/>")


def test_damaged_files_give_errors_and_no_crash():
    draw, pieces, refused = random.Random(1), re.split(r'(<[^<>]*/>|<ci>\w+</ci>|"\w+")', ENZYME), 0
    for _ in range(200):
        damaged = list(pieces)
        damaged[draw.randrange(1, len(pieces), 2)] = draw.choice(["", '""', *pieces[1::2]])
        try:
            Converted("".join(damaged))
        except (InputError, Beyond):
            refused += 1
    assert 100 < refused < 200


def test_models_that_are_easily_misread():
    (script := Script()).add_file(CASES / "right.dl")
    assert [outcome.ok for outcome in outcomes(script.items, certified=True)] == [True] * 6
    assert Converted((CASES / "prefixed.xml").read_text())["Model"] == {"x": 10**9 + 7}


def test_no_element_is_lost_where_it_does_not_belong():
    stray, whole = reaction("Stray", ["S"], [], "1"), Converted(ENZYME).text
    for tag in re.finditer(r"<(\w+)[^<>]*(?<!/)>", re.sub(r"(?s)<!--.*?-->", "", ENZYME)):
        text = tag.string[: tag.end()] + stray + tag.string[tag.end() :]
        if tag[1] == "listOfReactions":
            assert "Stray" in Converted(text).text
        elif tag[1] in ("notes", "annotation", "p", "body"):
            assert Converted(text).text == whole
        else:
            with pytest.raises(InputError):
                Converted(text)


def test_a_model_means_the_same_whatever_came_before():
    def defined(*texts):
        dispatcher = Dispatcher(Settings())
        for text in texts:
            (script := dispatcher.script()).add(Source(text, "test.dl"), CASES)
            list(dispatcher.run(script))
        return {name: d.value for name, d in dispatcher.definitions.items()}, dispatcher

    last = 'include "second.xml"', "let Mine := {E' = W*A}"
    alone, _ = defined(*last)
    after, dispatcher = defined("let W := 5", 'include "first.xml"', *last)
    assert alone.items() <= after.items() and not {"E", "W"} & after.keys()
    assert defined(dispatcher.transcript())[0] == after
    files = [str(CASES / name) for name in ("first.xml", "second.xml")]
    claim = read_all(files, ["Start -> [Model] E >= 0"])[-1]
    assert next(outcomes([claim])).verdict == "refuted"


def level_1(formula):
    rule = element("parameterRule", name="x", type="rate", formula=formula)
    content = listing("Parameters", ['<parameter name="x" value="1"/>']) + listing("Rules", [rule])
    return document(element("model", content), 1, 2)


def test_long_formulas_of_level_1():
    assert (
        len(Converted(level_1("x-" * 30_000 + "x")).values["Model"].equations[0][1].parts) == 30_001
    )
    for formula in ("x^" * 30_000 + "x", "-" * 30_000 + "x", "sin(" * 30_000, "x/" * 30_000 + "x"):
        with pytest.raises((Beyond, InputError), match="this deep|limit"):
            Converted(level_1(formula))


def test_a_model_past_the_limits_of_a_statement_is_an_input_error(tmp_path):
    (path := tmp_path / "large.xml").write_text(model(*BASE, rate("x", "(x^9000)^9000")))
    done = dlpost("run", path)
    assert done.returncode == 2 and "large.xml: error: in the model's `Model`" in done.stderr
    (script := Script()).add(Source(f'include "{path.as_posix()}"\ncheck Start -> x = 1', "a.dl"))
    assert next(outcomes(script.items)).verdict == "proved"


@pytest.mark.parametrize(
    "formula", ["", "x +", "x x", "(x", "x)", "2x", "sin(x,)", "x % 2", "1.2.3"]
)
def test_broken_formulas_of_level_1(formula):
    with pytest.raises(InputError, match="model.xml:6: .*(cannot be read|not a number)"):
        Converted(level_1(formula))


def test_the_command_line(tmp_path):
    assert dlpost("convert", EXAMPLE).stdout == Converted(ENZYME).text
    claim = "Start & Rates -> [Symbolic] S + C + P = 10"
    assert dlpost("-e", f'include "{EXAMPLE.as_posix()}"', "-e", claim).returncode == 0
    falling = model(*BASE, reaction("R", ["A"], [], "1"))
    laws, sign = records(dlpost("run", "--json", "-", stdin=falling))
    assert (laws["label"], sign["label"]) == ("conservation", "nonnegative")
    assert sign["verdict"] == "refuted"
    (path := tmp_path / "event.xml").write_text(model(*BASE, EVENT))
    done = dlpost("run", "--json", path)
    assert done.returncode == 3 and all("event" in r["reason"] for r in records(done))
