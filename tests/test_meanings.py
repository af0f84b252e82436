"""One random claim, written in several ways, has one value at each point."""

import unicodedata
from fractions import Fraction
from functools import reduce
from random import Random

import pytest
from support import outcomes, query, read
from written_claims import CONSTANT, VARIABLES, Maker, Speller, in_sympy, value

from dlpost.api.writer import Writer
from dlpost.errors import InputError
from dlpost.logic import claim as c
from dlpost.logic import term as t
from dlpost.logic.claim_text import formula_text
from dlpost.logic.query import Unsupported
from dlpost.logic.switches import lowered
from dlpost.syntax.kyx.writer import write_entry
from dlpost.verification import verify

ROLES = (*VARIABLES, CONSTANT)
ASCII_NAMES = [("x", "y", "z", "k"), ("x_1", "x", "x1", "x_"), ("in", "degree", "forall", "let")]
NAMES = [
    *ASCII_NAMES,
    ("x̂", "x̃", "x_", "x"),
    ("θ̇", "θ̈", "q̇", "q_"),
    ("ϕ", "φ", "µ", "e\u0301"),
    ("x₁", "ж", "速度", "का"),
    ("v⃗", "v", "if", "else"),
    ("exists", "using", "old", "while"),
    ("Tool", "End", "e", "sin"),
]


def as_tuples(node):
    """A tree of dlpost's, node for node, in the form that `value` takes."""
    own = [] if isinstance(node, t.Term) else [as_tuples(part) for part in c.children(node)]
    own += map(as_tuples, t.operands(node)) if isinstance(node, t.Term) else ()
    match node:
        case t.Number(text) | t.Variable(text):
            return "number" if isinstance(node, t.Number) else "name", text
        case t.Inverse():
            return "/", ("number", "1"), *own
        case t.Call(function):
            return function, *own
        case c.Compare(left, relation, right):
            return relation, as_tuples(left), as_tuples(right)
        case t.Ite(condition):
            return "ite", as_tuples(c.formula_of(condition)), *own[-2:]
        case c.Forall(name) | c.Exists(name):
            return type(node).__name__.lower(), name, *own
        case c.Assign(name, term):
            return (":=", name, as_tuples(term)) if term else ("any", name)
        case c.System(equations):
            return "system", [(name, as_tuples(rate)) for name, rate in equations], *own
        case t.Sum() | t.Product() | c.Sequence() | c.Choice():
            sign = {t.Sum: "+", t.Product: "*", c.Sequence: ";", c.Choice: "++"}[type(node)]
            return reduce(lambda a, b: (sign, a, b), own)
    kinds = {
        t.Negative: "neg", t.Power: "^", c.And: "all", c.Or: "some", c.Not: "!", c.Implies: "->",
        c.Iff: "<->", c.Test: "?",
    }  # fmt: skip
    return kinds.get(type(node), type(node).__name__.lower()), *own


def points(random, count=6):
    return [{role: Fraction(random.randint(-4, 4), 2) for role in ROLES} for _ in range(count)]


def assert_same(claim, tree, definitions, names, random, text):
    spelt = {r: unicodedata.normalize("NFC", n).replace("\u00b5", "μ") for r, n in names.items()}
    for point in points(random):
        state = {spelt[role]: number for role, number in point.items()}
        assert value(as_tuples(tree), state) == value(claim, point, definitions=definitions), text


def read_claim(text, is_kyx=False):
    """The claim, or None if a definition is refused because it would capture a name."""
    try:
        [item] = read(text, is_kyx)
    except InputError as error:
        assert "binds" in error.message, text
        return None
    if isinstance(task := item.read()[0].task, Unsupported):
        causes = ("a definition that", "two meanings", "the parameter")
        assert any(cause in task.reason for cause in causes), (task, text)
        return None
    return task.claim


@pytest.mark.parametrize("is_kyx", [False, True])
def test_text_means_what_was_written_and_prints_as_the_same(is_kyx):
    random, accepted = Random(is_kyx), 0
    for _ in range(60):
        maker = Maker(random, with_old=not is_kyx, switches="" if is_kyx else "anywhere")
        names = dict(zip(ROLES, random.choice(ASCII_NAMES if is_kyx else NAMES), strict=True))
        text = Speller(names, is_kyx).file(claim := maker.formula(3), maker.definitions)
        if (tree := read_claim(text, is_kyx)) is not None:
            accepted += 1
            assert_same(claim, tree, maker.definitions, names, random, text)
            printed = f'check "a" {formula_text(tree)}'
            assert_same(claim, query(printed).task.claim, maker.definitions, names, random, printed)
    assert accepted > 42


def test_cases_mean_what_sign_and_ite_do():
    random, changed = Random(5), 0
    for _ in range(60):
        maker, names = Maker(random, with_old=True, switches="outside"), {r: r for r in ROLES}
        text = Speller(names).file(claim := maker.formula(2), maker.definitions)
        if (tree := read_claim(text)) is not None:
            assert not t.has_switch(*c.terms_in(cases := lowered(tree)))
            changed += cases != tree
            assert_same(claim, cases, maker.definitions, names, random, text)
    assert changed > 25


def test_convert_keeps_the_meaning_both_ways():
    random = Random(2)
    for _ in range(70):
        maker, [point] = Maker(random, with_old=True, switches="outside"), points(random, 1)
        names = dict(zip(ROLES, random.choice(NAMES), strict=True))
        # The claim sets its own point, so it does not matter how the archive renames things.
        steps = [
            (":=", role, ("-", ("number", str(float(v + 2))), ("number", "2")))
            for role, v in point.items()
        ]
        claim = ("box", reduce(lambda a, b: (";", a, b), steps), maker.formula(2))
        text = Speller(names).file(claim, maker.definitions)
        if read_claim(text) is not None:
            [entry] = read(archive := write_entry("a", query(text).task, False), is_archive=True)
            assert archive.isascii() and entry.error is None, archive
            for tree in (entry.read()[0].task.claim, query(entry.text).task.claim):
                state = dict.fromkeys(c.names_in(tree), Fraction(0))
                expected = value(claim, point, definitions=maker.definitions)
                assert value(as_tuples(tree), state) == expected, (text, archive)


def test_sympy_and_text_mix():
    random = Random(3)
    for _ in range(60):
        maker = Maker(random, is_plain=True, switches="anywhere")
        names = dict(zip(ROLES, random.choice(NAMES), strict=True))
        pre, system, post, spell = (
            maker.formula(1),
            maker.system(),
            maker.formula(1),
            Speller(names),
        )

        def either(node, names=names, spell=spell):
            return in_sympy(node, names) if random.random() < 0.6 else spell.text(node)

        rates = {in_sympy(("name", name), names): either(rate) for name, rate in system[1]}
        arguments = [either(pre), rates, either(system[2]), either(post)]
        write = Writer({}, arguments)
        box = f"[{write.system(*arguments[1:3])}] {write.formula(arguments[3])}"
        text = f'check "a" {write.start(arguments[0])}{box}'
        claim = ("->", pre, ("box", system, post))
        assert_same(claim, query(text).task.claim, {}, names, random, text)


def test_a_certificate_states_the_claim_that_was_written():
    random, certified = Random(4), 0
    for _ in range(20):
        maker = Maker(random, with_old=True)
        names = dict(zip(ROLES, random.choice(NAMES), strict=True))
        # Whatever the random part says, the whole is true for a reason that is quick to find.
        one = ("number", "1")
        claim = ("|", ("=", one, one), part := maker.formula(1, is_plain=True))
        maker.definitions.pop("p")
        [outcome] = outcomes(read(Speller(names).file(claim, maker.definitions)), timeout=5)
        if outcome.certificate:
            certified += 1
            stated = query(f'check "a" {verify(outcome.certificate).claim}').task.claim
            rest = c.any_of(stated.parts[1:])
            assert_same(part, rest, maker.definitions, names, random, formula_text(stated))
    assert certified > 10
