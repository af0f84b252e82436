"""A converted model means what the SBML specification says."""

import math as floats
import random

import pytest
import sympy
from sbml_models import (
    COMP,
    Converted,
    assert_same,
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

from dlpost.errors import Beyond
from dlpost.syntax.tokens import KEYWORDS

AVOGADRO = "http://www.sbml.org/sbml/symbols/avogadro"


def test_amounts_concentrations_and_fixed_species():
    found = Converted(
        model(
            compartment("cell", 2),
            compartment("core", 0.25),
            species("A", initialAmount=3),
            species("B", "core", initialConcentration=3),
            species("N", "core", initialConcentration=2, hasOnlySubstanceUnits=True),
            species("X", initialAmount=5, boundaryCondition=True),
            species("Idle", initialAmount=0),
            parameter("k", -0.1),
            reaction("R", [reference("A", 2), "X"], ["A", reference("B", 1.5), "N"], "k*A*X"),
        )
    )
    assert_same(found["Model"], A="A/8", B="-3*A/2", N="-A/4", Idle="0")
    assert_same(found["Symbolic"], A="-k*A*X/cell", B="1.5*k*A*X/core", N="k*A*X", Idle="0")
    assert_same(found["Start"], A="1.5", B="3", N="0.5", X="2.5", Idle="0")
    assert_same(found["Values"], cell="2", core="0.25", k="-0.1", X="2.5")
    assert found["Rates"] == {"cell > 0", "core > 0", "k < 0", "X > 0"}
    assert found["Nonnegative"] == {f"{name} >= 0" for name in ("A", "B", "N", "X", "Idle")}


def test_a_growing_compartment_dilutes_all_but_what_a_rule_governs():
    found = Converted(
        model(
            compartment("cell", 2, constant=False),
            species("A", initialConcentration=3),
            species("K", initialConcentration=1, constant=True),
            species("G", initialAmount=1),
            parameter("y", 0),
            rate("cell", "5"),
            rate("G", "K"),
            rate("y", "rateOf(A)"),
            reaction("R", ["A"], [], "A"),
        )
    )
    rates = {"A_amount": "-A_amount/cell", "K_amount": "0", "G": "K_amount/cell"}
    assert_same(found["Model"], cell="5", y="-6*A_amount/cell**2", **rates)
    assert_same(found["Start"], cell="2", A_amount="6", K_amount="2", G="0.5", y="0")
    assert_same({"A": found["A"]}, A="A_amount/cell")


def test_scopes_of_local_parameters_and_functions():
    found = Converted(
        model(
            function("f", "lambda(k, A, k - A)"),
            function("g", "lambda(A, k, f(A, 2*k))"),
            compartment(),
            species("A", initialAmount=1),
            species("B", initialAmount=1),
            parameter("k", 2),
            parameter("R_k", 7),
            parameter("y"),
            assign("y", "k*B"),
            reaction("R", [], ["A"], "k*y + B*own", k=3, B=5, own=11),
            reaction("Q", [], ["B"], "g(k, A) + R"),
        )
    )
    assert_same(found["Model"], A="6*B + 55", B="2 - 2*A + 6*B + 55")
    assert_same({"A": found["Symbolic"]["A"]}, A="(R_k_1*k*B + R_B*own)/cell")
    assert_same({"y": found["y"], "z": found["y_symbolic"]}, y="2*B", z="k*B")


def test_initial_assignments_time_stoichiometry_and_conversion_factors():
    found = Converted(
        model(
            compartment(size=9),
            species("A", initialAmount=6, conversionFactor="own"),
            species("B", initialAmount=100),
            *(parameter("own", 3), parameter("all", 5), parameter("k"), parameter("u")),
            initially("B", "k + u"),
            initially("k", "A + R"),
            initially("cell", "2"),
            initially("n", "own + 1"),
            assign("u", "1 + time"),
            assign("m", "u"),
            reaction("R", [reference("A", id="n")], [reference("B", id="m")], "7"),
            conversionFactor="all",
        )
    )
    assert_same(found["Model"], A="-3*4*7/2", B="5*(1 + time)*7/2", time="1")
    assert_same(found["Start"], A="3", B="11", time="0")
    assert found["Values"]["k"] == 10


@pytest.mark.parametrize(
    ("numeral", "value"),
    [
        ("<cn>0.10000000000000001</cn>", "0.10000000000000001"),
        ("<cn> -.1234567890123456789012345 </cn>", "-0.1234567890123456789012345"),
        ("<cn>+5.</cn>", "5"),
        ("<cn>1E-400</cn>", "1e-400"),
        ('<cn type="integer">12345678901234567890123</cn>', "12345678901234567890123"),
        ('<cn type="e-notation">1.1<sep/>-23</cn>', "1.1e-23"),
        ('<cn type="rational">-1<sep/>3</cn>', "-1/3"),
        ("<cn>1000000000</cn>", "1000000000"),
        ("<semantics><cn>2</cn><annotation-xml><cn>3</cn></annotation-xml></semantics>", "2"),
        (f'<csymbol definitionURL="{AVOGADRO}"> </csymbol>', "6.02214179e23"),
        (f'<csymbol definitionURL="{AVOGADRO}">time</csymbol>', "6.02214179e23"),
    ],
)
def test_numbers_are_exact(numeral, value):
    parts = parameter("x", "0.1"), parameter("k", "0.10000000000000000001"), rate("x", numeral)
    found = Converted(model(*parts))
    assert found["Model"] == {"x": sympy.Rational(value)}
    assert found["Values"]["k"] - found["Start"]["x"] == sympy.Rational(1, 10**20)


def test_random_decimals_survive():
    draw = random.Random(0)
    texts = [
        f"{draw.randrange(10 ** draw.randint(1, 25))}e{draw.randint(-30, 12)}" for _ in range(150)
    ]
    found = Converted(model(*(parameter(f"k{i}", text) for i, text in enumerate(texts))))
    assert list(found["Values"].values()) == list(map(sympy.Rational, texts))


def rate_of_x(formula, **values):
    constants = [parameter(name, value) for name, value in values.items()]
    return Converted(model(parameter("x", 1), *constants, rate("x", formula)))


CIRCULAR = ("sin", "cos", "tan", "sec", "csc", "cot")
TRIGONOMETRY = [f"{a}{name}{h}" for name in CIRCULAR for a in ("", "arc") for h in ("", "h")]


@pytest.mark.parametrize("name", TRIGONOMETRY)
def test_trigonometry(name):
    term, reference = (
        rate_of_x(f"{name}(x)")["Model"]["x"],
        getattr(sympy, name.replace("arc", "a")),
    )
    points = [x for x in (-2.5, -1, -0.4, 0.3, 1, 1.7) if reference(sympy.Float(x)).is_real]
    assert len(points) >= 2
    for x in points:
        assert float(term.subs("x", x)) == pytest.approx(float(reference(x)), abs=1e-12)


@pytest.mark.parametrize(
    ("formula", "reference"),
    [
        (
            "log(2, x^2 + 1) + log10(x^2) + ln(x^2)",
            lambda x: floats.log2(x * x + 1) + floats.log10(x * x) + floats.log(x * x),
        ),
        (
            "root(3, x^2) + sqrt(abs(x)) + k^x",
            lambda x: (x * x) ** (1 / 3) + abs(x) ** 0.5 + 2.5**x,
        ),
        ("(-k)^2 - x^-2 - (x - (1 - x))/(k/x)", lambda x: 6.25 - x**-2 - (2 * x - 1) * x / 2.5),
        (
            "min(x, k, 1) + max(x, 0) + pi*exponentiale",
            lambda x: min(x, 1) + max(x, 0) + floats.pi * floats.e,
        ),
        (
            "floor(-k) + 10*ceil(k) + 100*factorial(3) + floor(log10(1000)) + floor(exp(k))",
            lambda x: 642,
        ),
        ("quotient(-7, 2) + 10*rem(-7, 2) + avogadro/1e23", lambda x: -13 + 6.02214179),
        (
            "(k > 2) + 2*(1 < k < 2) + 4*xor(true, k == 2.5, true) + 8*implies(k < 0, x > 0)",
            lambda x: 13,
        ),
        ("piecewise(1/0, k < 0, x, k < exp(1) || x > 0, 7)", lambda x: x),
        ("piecewise(1, time < 0, x)", lambda x: x),
        ("piecewise(k*x*(x - 1), x > 1, 0)", lambda x: 2.5 * x * (x - 1) if x > 1 else 0),
        ("piecewise(x, !(x >= k), k)", lambda x: min(x, 2.5)),
        ("piecewise(ln(x), x > 1, x^2 - 1)", lambda x: floats.log(x) if x > 1 else x * x - 1),
        ("piecewise(0, x <= 0, x^2, 2*x < 2, 1/x)", lambda x: 0 if x <= 0 else min(x * x, 1 / x)),
    ],
)
def test_operators(formula, reference):
    found = rate_of_x(formula, k=2.5)
    for term in (found["Model"]["x"], found["Symbolic"]["x"].subs("k", 2.5)):
        for x in (-2, -0.5, 0.5, 2, 3):
            assert float(term.subs("x", x)) == pytest.approx(reference(x))


@pytest.mark.parametrize(
    "formula",
    [
        "piecewise(1, time < 5, 0)",
        "piecewise(1, time > 0, 0)",
        "piecewise(x, x > 1, 1.0000001)",
        "piecewise(x, x > 0)",
        "piecewise(1, x == 0, sin(x)/x)",
        "piecewise(x, x > 0 && x < 1, 0)",
        "x*(x > 1)",
        # These are continuous, but one term for both pieces would lack a value somewhere.
        "piecewise(x*ln(x), x > 0, 0)",
        "piecewise(x*sqrt(time - 1), x > 0, 0)",
    ],
)
def test_what_may_jump_is_refused(formula):
    with pytest.raises(Beyond, match="piecewise"):
        rate_of_x(formula)


def test_a_parameter_that_chooses_a_piece_has_its_value_throughout():
    found = rate_of_x("on*x + piecewise(k, on > 0, 0)", on=3, k=2)
    assert_same(found["Symbolic"], x="3*x + k")
    assert "note: `Symbolic` too has the values of `on`" in found.text


def test_zero_does_not_cancel_a_divisor():
    assert "x' = 0*(1/x)" in rate_of_x("k*(1/x)", k=0).text


def test_ids_that_clash_are_renamed():
    names = ("Model", "Model_1", "true", "time")
    clock = '<csymbol definitionURL="http://www.sbml.org/sbml/symbols/time">time</csymbol>'
    rules = [rate(a, f"<ci>{b}</ci>") for a, b in zip(names, names[1:], strict=False)]
    found = Converted(model(*(parameter(n, 1) for n in names), *rules, rate("time", clock)))
    assert_same(
        found["Model"],
        Model_2="Model_1",
        Model_1="true_1",
        true_1="time",
        time="time_1",
        time_1="1",
    )
    assert "note: `Model` is renamed `Model_2`" in found.text


@pytest.mark.parametrize("word", sorted({*KEYWORDS, "pi", "e", "exp", "min"} - {"true", "false"}))
def test_any_word_can_be_an_id(word):
    name = f"<ci>{word}</ci>"
    formula = f"<apply><minus/>{name}<apply><exp/>{name}</apply></apply>"
    x, y = sympy.Symbol(word), sympy.Symbol("y")
    parts = parameter(word, 1), parameter("y", 1)
    found = Converted(model(*parts, assign("y", formula), rate(word, "y")))
    assert found["Model"] == {word: x - sympy.exp(x)} and found["Start"] == {word: 1}
    found = Converted(model(*parts, assign(word, "exp(y)"), rate("y", name)))
    assert found["Model"] == {"y": sympy.exp(y)}


def test_missing_values_are_not_invented():
    parts = compartment(size=None), species("A"), parameter("k"), reaction("R", ["A"], [], "k*A")
    found = Converted(model(*parts))
    assert_same(found["Model"], A="-k*A/cell")
    assert found["Start"] == {"A >= 0", "cell > 0"}
    assert "note: the model has no value for `A`, `cell`, `k`" in found.text


def test_level_1():
    text = """<model name="m">
      <listOfCompartments><compartment name="c"/></listOfCompartments>
      <listOfSpecies><species name="s1" compartment="c" initialAmount="0.3"/></listOfSpecies>
      <listOfParameters><parameter name="k2e1" value="4"/></listOfParameters>
      <listOfRules><parameterRule name="k2e1" formula="-0.10000000000000001" type="rate"/>
      </listOfRules><listOfReactions><reaction name="r">
        <listOfReactants><speciesReference species="s1" stoichiometry="3" denominator="2"/>
        </listOfReactants><kineticLaw formula="k2e1*pow(s1, 2)/2e1 + j*log(s1) + sqr(s1)">
          <listOfParameters><parameter name="j" value="7"/></listOfParameters></kineticLaw>
      </reaction></listOfReactions></model>"""
    rates = {"s1": "-1.5*(k2e1*s1**2/20 + 7*log(s1) + s1**2)", "k2e1": "-10000000000000001/10**17"}
    assert_same(Converted(document(text, 1, 2))["Model"], **rates)
    assert Converted(document(text.replace("k2e1", "pi"), 1, 2))["Start"]["pi"] == 4


def test_level_2_stoichiometry_and_no_dimensions():
    used = element("speciesReference", element("stoichiometryMath", math("2*A")), species="A")
    law = element(
        "kineticLaw", math("k") + listing("Parameters", ['<parameter id="k" value="3"/>'])
    )
    parts = (
        '<compartment id="cell" spatialDimensions="0"/>',
        species("A", initialAmount=1),
        element("reaction", listing("Reactants", [used]) + law, id="R"),
    )
    assert_same(Converted(document(element("model", lists(*parts)), 2, 4))["Symbolic"], A="-2*A*k")


def hierarchy(inner):
    submodel = '<comp:listOfSubmodels><comp:submodel comp:id="a" comp:modelRef="part" {}/>'
    submodel += "</comp:listOfSubmodels>"
    outer = lists(parameter("slow", 4, True)) + submodel.format('comp:timeConversionFactor="slow"')
    part = element("comp:modelDefinition", inner or submodel.format(""), id="part")
    content = element("model", outer, id="whole") + element("comp:listOfModelDefinitions", part)
    return document(content, more=COMP)


def test_submodels():
    found = Converted(hierarchy(lists(parameter("x", "0.10000000000000001"), rate("x", "3*x"))))
    assert_same(found["Model"], a__x="3*a__x/4")
    assert found["Start"] == {"a__x": sympy.Rational("0.10000000000000001")}
    with pytest.raises(ValueError, match="`part` contains itself"):
        Converted(hierarchy(""))


def linked(link, outer="", attributes=""):
    """A model whose parameter `g` has this link to a submodel with a reaction."""
    law = reaction("R", ["A"], [], "k*j", k=2).replace('id="k"', 'id="k" metaid="local"')
    parts = compartment(), species("A", initialAmount=1), parameter("k", 3), parameter("j", 5), law
    own = element("parameter", link, id="g", value=7, constant=True)
    text = hierarchy(lists(*parts)).replace(
        'comp:timeConversionFactor="slow"/>', f">{outer}</comp:submodel>"
    )
    return text.replace(parameter("slow", 4, True), own).replace('id="whole"', attributes)


def replacing(*targets):
    links = "".join(f'<comp:replacedElement comp:submodelRef="a" comp:{t}/>' for t in targets)
    return element("comp:listOfReplacedElements", links)


def deleting(target):
    return element("comp:listOfDeletions", f"<comp:deletion comp:{target}/>")


@pytest.mark.parametrize(
    ("text", "loss"),
    [
        (linked(""), 2 * 5),
        (linked(replacing('idRef="k"')), 2 * 5),
        (linked(replacing('metaIdRef="local"')), 7 * 5),
        (linked(replacing('metaIdRef="local"', 'idRef="j"')), 7 * 7),
        (linked("", deleting('metaIdRef="local"')), 3 * 5),
        (linked("", deleting('idRef="R"')), 0),
    ],
    ids=lambda value: str(value)[-2:],
)
def test_replacements_and_deletions_keep_scopes(text, loss):
    assert Converted(text)["Model"] == {"a__A": -loss}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (linked("", deleting('idRef="j"')), "`j` is not defined"),
        (linked("", deleting('idRef="A"')), "`A` is not a species"),
        (linked(replacing('idRef="R"')), "cannot be replaced"),
        (linked(replacing('idRef="z"')), "does not name one element"),
        (linked(replacing('idRef="j"', 'idRef="j"')), "replaced twice"),
        (linked("", attributes='conversionFactor="g"'), "may take from another model"),
    ],
    ids=lambda value: value[-12:],
)
def test_a_hierarchy_in_doubt_is_refused(text, message):
    with pytest.raises((ValueError, Beyond), match=message):
        Converted(text)


def test_no_id_of_the_main_model_is_lost():
    link = '<comp:replacedBy comp:submodelRef="a" comp:idRef="j"/>'
    own = element("parameter", link, id="g", value=7, constant=True)
    assert "g" in Converted(linked(link))["Values"]
    for second in (link, replacing('idRef="j"')):
        other = element("parameter", second, id="h", value=1, constant=True)
        with pytest.raises(Beyond, match="replaced twice"):
            Converted(linked(link).replace(own, own + other))


def test_a_deletion_that_is_deleted_is_refused():
    def using(name, target):
        return element(
            "comp:listOfSubmodels",
            f'<comp:submodel comp:id="a" comp:modelRef="{name}">{deleting(target)}</comp:submodel>',
        )

    inner = lists(parameter("x", 1), rate("x", "1").replace("variable", 'metaid="rule" variable'))
    parts = {"inner": inner, "middle": using("inner", 'metaIdRef="rule" comp:id="cut"')}
    listed = "".join(element("comp:modelDefinition", text, id=key) for key, text in parts.items())
    main = element("model", using("middle", 'idRef="cut"'))
    with pytest.raises(Beyond, match="itself deleted"):
        Converted(document(main + element("comp:listOfModelDefinitions", listed), more=COMP))


def test_a_long_chain_of_rules():
    rules = [assign(f"a{i + 1}", f"a{i} + a{i}") for i in range(40)]
    found = Converted(model(*(parameter(f"a{i}", 1) for i in range(41)), *rules, rate("a0", "a40")))
    assert_same(found["Model"], a0="2**40*a0")


def test_a_long_sum():
    total = "<apply><plus/>" + "<ci>x</ci>" * 3000 + "</apply>"
    assert_same(rate_of_x(total)["Model"], x="3000*x")
