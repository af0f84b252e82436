import codecs
from random import Random

import pytest
from support import multiplied_out, polys_of, query, random_poly, read

from dlpost.errors import InputError
from dlpost.logic import claim as c
from dlpost.logic.claim_text import formula_text
from dlpost.logic.names import is_name
from dlpost.syntax.parse import is_unfinished
from dlpost.syntax.script import Script


@pytest.mark.parametrize(
    ("text", "reading"),
    [
        ("-x^2 = 0", "-(x^2) = 0"),
        ("2^3^2 = x", "512 = x"),
        ("x/3*2 = 1", "(x/3)*2 = 1"),
        ("x - 1 - 1 = 0", "(x - 1) - 1 = 0"),
        ("x = 0.1 + 1e-3 + .5", "x = 601/1000"),
        ("0 <= x <= 1", "0 <= x & x <= 1"),
        ("!x > 0 & y > 0 | z > 0", "((!(x > 0)) & y > 0) | z > 0"),
        ("a > 0 -> b > 0 -> c > 0", "a > 0 -> (b > 0 -> c > 0)"),
        ("a > 0 -> b > 0 <-> c > 0", "(a > 0 -> b > 0) <-> c > 0"),
        ("x**2 == 1 && y > 0 || y < 0", "x^2 = 1 & y > 0 | y < 0"),
        (
            "x² − 2·y³ ≠ 0 ∧ ¬x×y ≤ 1 → x ≥ 0 ∨ true",
            "x^2 - 2*y^3 != 0 & !x*y <= 1 -> x >= 0 | true",
        ),
        ("[{x′ = 1, y’ = 2}]\u00a0x > 0", "[{x' = 1, y' = 2}] x > 0"),
        ("x<-1", "x < (-1)"),
        ("[{x' = 1 & x <= 1 | x >= 2}] x > 0", "[{x' = 1 & (x <= 1 | x >= 2)}] x > 0"),
        ("[{x' = 1}] old(x*c + 1) = 0", "[{x' = 1}] old(x)*c + 1 = 0"),
        ("order + degree*post = old", "(order) + (degree)*(post) = (old)"),
        ("[x := 1] degree - 1 > 0", "[x := 1] (degree - 1 > 0)"),
        ("x > 0 -> [x := 1] order + x > 0", "x > 0 -> [x := 1] (order + x > 0)"),
        ("x/(2*a*b) = 1", "x/a/b/2 = 1"),
        ("x = /* a\ncomment */ 1 # more", "x = 1"),
        ("x = 1 &\n y = 2", "x = 1 & y = 2"),
        ("x = 1\n\n // why\n & y = 2", "x = 1 & y = 2"),
        ("x = 1\n - y", "x = 1 - y"),
    ],
)
def test_readings(text, reading):
    assert multiplied_out(query(f"check {text}")) == multiplied_out(query(f"check {reading}"))


@pytest.mark.parametrize(
    ("text", "place", "words"),
    [
        ("check 2x = 1", (1, 8), "2*x"),
        ("check x y = 1", (1, 9), "x*y"),
        ("check x = 0,5", (1, 12), "0.5"),
        ("check [{x' = 1}] x' > 0", (1, 18), "x'' = ..."),
        ("check [{x' = 1, x' = 2}] true", (1, 17), "two equations"),
        ("check [{x' = 1}] x > 0 & (y > 0)", (1, 24), "[{x' = 1}] (x > 0 & (y > 0))"),
        ("invariant [{x' = 1}] x > 0 | y > 0", (1, 28), "(x > 0 | y > 0)"),
        ("\n\ncheck (x = 1\ncheck x = 2", (3, 7), "never closed"),
        ("check x = 1)", (1, 12), "closes nothing"),
        ("check [F] x = 1", (1, 8), "not defined"),
        ("check [true] x = 1", (1, 8), "`?true`"),
        ("check x + 1", (1, 7), "formula is needed"),
        ("check x = 1/0", (1, 12), "division by zero"),
        ("chekc x = 1", (1, 1), "`check`"),
        ("F := {x' = 1}", (1, 1), "let F"),
        ("check x = 1;", (1, 12), "remove the `;`"),
        ("post [{x' = 1}]", (1, 1), "degree"),
        ("post [{x' = 1}] template a*a*x for a", (1, 26), "not linear"),
        ("post [{x' = a}] template a*x for a", (1, 34), "already in use"),
        ("check x = 1 expect dimension 2", (1, 20), "expect proved"),
        ("check x = 1 /* open", (1, 13), "never closed"),
        ("let W := pre [{x' = 1}] x = 0\ncheck W + 1 = 0", (2, 7), "term is needed"),
    ],
)
def test_errors_have_a_place_and_advice(text, place, words):
    with pytest.raises(InputError) as caught:
        read(text)
    assert (caught.value.line, caught.value.column) == place
    assert words in str(caught.value) and "^" in str(caught.value)


@pytest.mark.parametrize(
    ("text", "limit"),
    [
        ("check " + "(" * 100_000 + "x" + ")" * 100_000 + " = 0", "nesting limit"),
        ("check " + "-" * 5000 + "x = 0", "nesting limit"),
        ("check 9^9^9^9 = 0", "exponent limit"),
        ("check (a+b+c+d+e+f)^99999 = 0", "exponent limit"),
        ("check (a+b+c+d+e+f)^999 = 0", "expanded size limit"),
        ("check " + "+".join(["(a+b+c+d+e+f)^30"] * 300) + " = 0", "expanded size limit"),
        ("check ((9^9999)^9999)^9999 = 0", "digits"),
        ("check 1e999999999 = 0", "digits"),
        ("post [{x' = 1}] degree 9999", "template size limit"),
        ("let A := x = 0\n" + "let A := A -> A\n" * 40, "formula size limit"),
        ("let A := x = 0\n" + "let A := A & A\n" * 40, "formula size limit"),
        ("let f(x) := sin(x)\n" + "let f(x) := f(f(x))\n" * 30, "nesting limit"),
        ("let f(x) := x\n" + "let f(x) := f(f(x))\n" * 30, "expansion limit"),
        ("let a := x\n" + "let a := sin(a) + a\n" * 18 + "check a > 0", "formula size limit"),
        ("let a := x\n" + "let a := 1/a + a\n" * 40, "term size limit"),
        ("check x" + "\u0301\u0316" * 1000 + " > 0", "1,000 characters"),
        ("check " + "+".join(f"x{i}" for i in range(20_001)) + " = 0", "names"),
    ],
    ids=lambda value: value[:24],
)
def test_limits_are_named(text, limit):
    with pytest.raises(InputError, match=limit):
        read(text)


@pytest.mark.parametrize("rate", ["abs(1e90000)^20000", "min(x + y + z, x + y + z + 1)^9999"])
def test_reading_evaluates_no_function(rate):
    assert query(f"post [{{x' = {rate}}}] degree 1").task.degree == 1


@pytest.mark.parametrize(
    "name", ["⅓", "½", "eˣ", "xⁿ", "xˆ2", "xʼ", "Ⅻ", "①", "xº", "xǃ", "xーy", "xㆍy", "₁", "ʹ"]
    + [f"x{c}" for c in "\u034f\u3164\u115f\ufe0f\u00ad\u200d\u17b4\uffa0\U000e0100"],
)  # fmt: skip
def test_signs_and_invisible_characters_are_no_names(name):
    assert not is_name(name)
    with pytest.raises(InputError, match=r"unexpected character .*U\+"):
        read(f"check {name} > 0")


def test_honest_names_stay_apart():
    text = "x+x̂+ẋ+x₁+xᵢ+xʹ+x1+ν+v+ϕ+φ+ℓ+l+𝐱+скорость+データ+人々+वेग+ความเร็ว+سرعة+Δt+é"
    assert c.names_in(query(f"{text} > 0").task.claim) == set(text.split("+"))


@pytest.mark.parametrize(
    "text",
    [
        *(f"x = 0 -> [{{{twin}' = 1}}] x = 0" for twin in "\u0445\uff58\U0001d465"),
        "let F := {\u0391' = 1}\nA = 0 -> [F] A = 0",
        "let \u0441 := 2\nlet p := c > 0\np",
    ],
)
def test_names_that_look_alike_are_refused_side_by_side(text):
    with pytest.raises(InputError, match="look alike"):
        read(text)


def test_a_long_sum_is_ordinary_input():
    text = " + ".join(f"{i}*x^{i % 100}*y^{i // 100}" for i in range(1, 10_001))
    assert len(*polys_of(query(f"lie [{{x' = 1}}] {text}").task.term)) == 10_000


def test_stray_names_are_pointed_out():
    _, warnings = read("check x = 0 -> [{x' = a}] (y = a) using z > 0")[0].read()
    assert [warning.split()[0] for warning in warnings] == ["`y`", "`z`"]


@pytest.mark.parametrize(
    ("text", "unfinished"),
    [
        ("check x =", True),
        ("let F := {x' = 1,", True),
        ("post [F]", True),
        ("x > 0 -> [F]", True),
        ("x = 1", False),
        ("x = = 1", False),
        ("", False),
    ],
)
def test_unfinished_statements(text, unfinished):
    assert is_unfinished(text) == unfinished


def random_formula(random, depth):
    if depth == 0 or random.random() < 0.2:
        sides = [random_poly(random, ["x", "y", "α", "old(x)", "(1/c)", "(2/3)"], 3) for _ in "lr"]
        return random.choice(
            ["true", "false", *(op.join(sides) for op in ("=", "!=", "<", "<=", ">", ">="))]
        )
    a, b = random_formula(random, depth - 1), random_formula(random, depth - 1)
    box = f"[{{x' = y^2 & x > 0 | y > 0}}] ({a})"
    return random.choice([f"!({a})", box, *(f"({a}) {op} ({b})" for op in ("&", "|", "->", "<->"))])


def test_printed_formulas_read_back():
    random = Random(0)
    for _ in range(300):
        claim = query(f"check {random_formula(random, 3)}").task.claim
        assert multiplied_out(query(f"check {formula_text(claim)}").task.claim) == multiplied_out(
            claim
        )


SCRIPT = 'let F := {x\' = -µ*x²}\n\tcheck "é" x > 0 -> [F]\n  x > 0\n  expect proved\n'


@pytest.mark.parametrize(
    "data",
    [
        codecs.BOM_UTF8 + SCRIPT.encode(),
        *(
            SCRIPT.encode(encoding)
            for encoding in ("utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
        ),
        *(SCRIPT.replace("\n", end).encode() for end in ("\r\n", "\r")),
        SCRIPT.rstrip().encode(),
    ],
)
def test_files_as_they_are_saved(data, tmp_path):
    (path := tmp_path / "a.dl").write_bytes(data)
    (script := Script()).add_file(path)
    [item] = script.items
    assert (item.read()[0], item.label, item.line) == (query(SCRIPT), "é", 2)


def test_file_problems_name_their_cause(tmp_path):
    (tmp_path / "empty.dl").touch()
    (tmp_path / "binary.dl").write_bytes(bytes(range(256)))
    (tmp_path / "a.dl").write_text('include "b.dl"')
    (tmp_path / "b.dl").write_text('include "a.dl"')
    (tmp_path / "c.dl").write_text('include "nothing.dl"')
    causes = {
        "empty.dl": "empty",
        "binary.dl": "not a text",
        ".": "folder",
        "no.dl": "no such file",
        "a.dl": "cycle: a.dl -> b.dl -> a.dl",
        "c.dl": "does not exist",
    }
    for name, cause in causes.items():
        with pytest.raises(InputError, match=cause):
            Script().add_file(tmp_path / name)


def test_include_is_relative_to_the_including_file(tmp_path):
    (tmp_path / "models").mkdir()
    (tmp_path / "models/a.dl").write_text('include "b.dl"')
    (tmp_path / "models/b.dl").write_text("let F := {x' = 1}")
    (tmp_path / "main.dl").write_text('include "models/a.dl"\nlie [F] x')
    (script := Script()).add_file(tmp_path / "main.dl")
    assert script.items[0].read()[0] == query("lie [{x' = 1}] x")
