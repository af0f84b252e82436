import pytest
from support import ROOT, dlpost, multiplied_out, outcomes, query, read, records

from dlpost.errors import InputError
from dlpost.logic.query import Unsupported
from dlpost.syntax.script import Script

MODELS = ROOT / "tests/cases/models.kyx"


def entry(problem, definitions=""):
    declared = (
        f"Definitions {definitions} End. ProgramVariables Real x, y; End." if definitions else ""
    )
    return read(f'ArchiveEntry "e" {declared} Problem {problem} End. End.', is_archive=True)[0]


@pytest.mark.parametrize(
    ("problem", "reading"),
    [
        ("-x^2 = -2^4", "-(x^2) = -16"),
        ("x/2*y = x/2/4", "(x/2)*y = x/8"),
        ("x^1/2 = 2^3^2", "x/2 = 512"),
        ("x = 2^-1*4", "x = 2"),
        ("x--y = x+-y", "x + y = x - y"),
        ("x = 007 + 0.25", "x = 29/4"),
        ("x1 + x_1 + x_ = x", "x1 + x_1 + x_ = x"),
        ("[{x'=1}]x>0 & y>0", "([{x' = 1}] x > 0) & y > 0"),
        ("!x>0 | y>0", "(!(x > 0)) | y > 0"),
        ("x>0 -> y>0 <-> x>1", "(x > 0 -> y > 0) <-> x > 1"),
        ("x>0 <- y>0 <- y>1", "y > 1 -> (y > 0 -> x > 0)"),
        ("[{x'=1 & x>0 | y>0}]x≠0", "[{x' = 1 & (x > 0 | y > 0)}] x != 0"),
        ("x>0 -> \\forall x [{x'=1}]x>0", "x > 0 -> forall x ([{x' = 1}] x > 0)"),
        ("(\\exists y x=y^2) -> x>=y", "exists y (x = y^2) -> x >= y"),
        (
            "[{x'=1}@invariant((x'=1 -> x>0), (x'=2 -> x>1))]x>0",
            "[{x' = 1} @invariant(x > 0)] x > 0",
        ),
    ],
)
def test_readings(problem, reading):
    assert multiplied_out(entry(problem).read()[0]) == multiplied_out(query(f"check {reading}"))


@pytest.mark.parametrize(
    ("problem", "definitions", "construct"),
    [
        ("[{x'=1}^@]x>0", "", "a game"),
        ("[{x'=sin(x)}]x>0", "", "function sin"),
        ("__________ -> [{x'=1}]x>0", "", "exercise hole"),
        ("[{x'=1}]x'=1", "", "differential symbol"),
        ("[{__________}]x>0", "", "exercise hole"),
        ("[{x'=1, __________ & x>0}]x>0", "", "exercise hole"),
        ("[x:=1;^@]x>0", "", "a game"),
        ("[{x:=1; -- x:=2;}]x>0", "", "a game"),
        ("[a{|^@|};]x>0", "", "undefined program a"),
        ("[{c & x>0}]p(||)", "", "program constant c"),
        ("abs(x)>=0", "Real abs(Real u);", "uninterpreted function abs"),
        ("g>0", "import mylib.g;", "unknown import g"),
        ("0^0=1", "", "0^0"),
        ("[{x'=1}]x=x()", "", "both a variable and a constant"),
        ("f(x)=f(x)", "Real f(Real u);", "uninterpreted"),
        ("p(x)", "Bool p(Real u) <-> [{x'=1}]x>=u;", "binds x"),
        ("[{x'=1}]p()", "Bool p() <-> x>0;", "bound variable x"),
        ("[z:=1;]p()", "Bool p() <-> z>0;", "bound variable z"),
        ("p(4)", "HP a ::= {x:=-1;}; Bool p(Real x) <-> x>1 -> [a;]x>3;", "parameter x"),
        ("p(4)", "HP a ::= {x:=1;}; Bool p(Real y) <-> <{?y>0; a;}*>true;", "parameter y"),
        ("p(4)", "HP a ::= {x'=1}; Bool p(Real y) <-> [{a}][x:=1;]\\exists z z>y;", "parameter y"),
    ],
)
def test_other_constructs_are_named(problem, definitions, construct):
    item = entry(problem, definitions)
    task = item.read()[0].task
    assert item.error is None and isinstance(task, Unsupported) and construct in task.reason


@pytest.mark.parametrize(
    ("problem", "definitions", "complaint"),
    [
        ("2x>0", "", "unexpected `x`"),
        ("0<x<1", "", "unexpected `<`"),
        ("x<-1", "", "x < -1"),
        ("x>0 // why", "", "/* ... */"),
        ("[e:=1;]e=1", "import kyx.math.e;", "constant"),
        ("x>−1", "", "ASCII minus"),
        ("[x:=1 y:=2;]x>0", "", "with `;`"),
        ("\\forall c c=5", "Real c = 5;", "constant"),
        ("my_var>0", "", "unexpected"),
        ("x/-2/3>0", "", "a/-b/c"),
        ("[{x'=1,x'=2}]true", "", "exactly one equation"),
        ("z>0", "Real a;", "not declared"),
        ("e>2", "Real a;", "import kyx.math.e"),
        ("x>0 and y>0", "", "write `&`"),
        ("not x>0", "", "written `!`"),
        ("[x:=2 y;]x>0", "", "an operator"),
        ("x×y>0", "", "write `*`"),
        ("x\u034f>0", "", "U+034F"),
        ("[{a'=1}]a>0", "Real a;", "constant"),
        ("x>0", "Real a; Real a;", "twice"),
        ("f(x)>0", "Real f(Real u) = f(u);", "itself"),
    ],
)
def test_faults_have_a_place(problem, definitions, complaint):
    error = entry(problem, definitions).error
    assert complaint in str(error) and error.column > 1


def test_an_undeclared_name_that_a_program_changes_is_a_variable():
    item = entry("t_ = aux -> [{t_'=1}] p(x)", "Bool p(Real u) <-> [aux:=u;]aux=u;")
    read_as, [warning] = item.read()
    assert read_as == query("t_ = aux -> [t_' = 1] [aux := x] aux = x") and "`aux`" in warning


@pytest.mark.parametrize("opening", ["/*", "{`"])
def test_the_end_of_what_is_never_closed_is_looked_for_once(opening):
    with pytest.raises(InputError, match="1:31: .* is never closed"):
        read(f'ArchiveEntry "a" Problem x>0  {f"{opening} " * 200_000} End. End.', is_archive=True)


def test_definitions_that_double_are_refused():
    steps = "".join(f"Real f{i + 1}(Real u) = f0(f{i}(u));" for i in range(18))
    first = "import kyx.math.sin; Real f0(Real u) = sin(u) + u;"
    assert "size limit" in entry("f18(x) > 0", first + steps).error.message


def test_parameters_shadow_and_arguments_are_not_captured():
    item = entry("f(y, x) > 0", "Real f(Real x, Real y) = x - g(y); Real g(Real x) = 2*x;")
    assert multiplied_out(item.read()[0]) == multiplied_out(query("check y - 2*x > 0"))


@pytest.mark.parametrize(
    ("problem", "verdict"),
    [
        ("abs(x) >= x & min(x, y) <= max(x, y)", "proved"),
        ("abs(x - y) = max(x, y) - min(x, y)", "proved"),
        ("!(abs(x) < 0)", "proved"),
        ("abs(x) > 0", "refuted"),
        ("x=0 -> [{x'=1}@invariant(x<=0)]x<=0", "refuted"),
        ("x>0 -> \\forall x [{x'=1}]x>0", "refuted"),
        ("x>0 -> [{x'=1}]x>0 & [{x'=-1}]x>0", "refuted"),
        ("x>0 -> [{x'=1/x}]x>0", "proved"),
        ("[{x'=1}]x>0 -> x>0", "proved"),
        ("x/x=1", "unsupported"),
    ],
)
def test_verdicts(problem, verdict):
    assert next(outcomes([entry(problem)])).verdict == verdict


def test_an_archive_with_no_header_and_one_with_no_entry():
    [item] = read("ProgramVariables. R x. End. Problem. x^2 >= 0 End.", is_archive=True)
    assert item.label == "test" and item.error is None
    for text in ("/* nothing */", 'ArchiveEntry "a" Problem x > 0'):
        with pytest.raises(InputError):
            read(text, is_archive=True)


def verdicts(*arguments, **options):
    return [
        (r["label"], r["verdict"]) for r in records(dlpost("run", "--json", *arguments, **options))
    ]


def test_an_archive_and_its_conversions_agree(tmp_path):
    proved = [(name, "proved") for name in ("definitions", "falling", "old forms", "division")]
    assert verdicts(MODELS) == [*proved, ("loop", "refuted")]
    (tmp_path / "a.dl").write_text(dlpost("convert", MODELS).stdout, encoding="utf-8")
    (tmp_path / "b.kyx").write_text(dlpost("convert", tmp_path / "a.dl").stdout, encoding="utf-8")
    assert verdicts(tmp_path / "b.kyx") == [*proved, ("loop", "refuted")]
    assert verdicts(MODELS, "--entry", "fall", "--entry", "o*s") == proved[1:3]


def test_convert_renames_what_kyx_cannot_spell():
    script = (
        'let W := pre [{x\' = α*x}] x = 0\ncheck "a \\"b\\"" W -> [{x\' = α*x}] x = 0\n'
        "check my_v = 1 & myv = 2 & End = 0 -> [{my_v' = 1}] old(my_v) = myv + End expect refuted"
    )
    archive = dlpost("convert", "-", stdin=script).stdout
    assert archive.isascii()
    assert verdicts("-", stdin=archive) == [('a "b"', "proved"), ("<stdin> line 3", "refuted")]


def test_a_broken_entry_does_not_stop_the_others():
    archive = 'ArchiveEntry "a" Problem 2x > 0 End. End.ArchiveEntry "b" Problem x^2 >= 0 End. End.'
    done = dlpost("run", "--json", "-", stdin=archive)
    assert [record["verdict"] for record in records(done)] == ["unsupported", "proved"]
    assert done.returncode == 2 and "<stdin>:1:27: error" in done.stderr


@pytest.mark.parametrize(
    ("problem", "definitions", "reading"),
    [
        ("[a{|^@|};]x>0", "HP a ::= {x:=1;};", "[x := 1] x > 0"),
        ("[{a}*]x>0", "HP a ::= {x:=1};", "[{x := 1}*] x > 0"),
        ("[a;]x>0", "HP a ::= {x:=1;}*.", "[{x := 1}*] x > 0"),
        ("[x'=1 & x<1]x>0", "", "[{x' = 1 & x < 1}] x > 0"),
        (
            "[if (x>0) {x:=1;} else if (y>0) {x:=2;}]x>0",
            "",
            "[if (x > 0) {x := 1} else {if (y > 0) {x := 2}}] x > 0",
        ),
        ("f(x,y)>0", "R f(R,R) = (._0 - ._1).", "x - y > 0"),
        ("f(1,2)>0", "Real f(Real x, y) = x - y;", "1 - 2 > 0"),
        ("abs(x)>0", "R abs(R).", "abs(x) > 0"),
        ("p(x)", "Bool p(Real u) <-> \\exists x x>u;", "exists x_1 (x_1 > x)"),
        ("x>k", "implicit Real g(Real t) = {{g:=1;t:=0;}; {g'=g,t'=1};}; Real k=2;", "x > 2"),
        ("p(y)", "HP a ::= {x'=y}; Bool p(Real y) <-> [a;]x>=y;", "[{x' = y}] x >= y"),
        ("p(1)", "HP a ::= {x'=y}; Bool p(Real y) <-> y>0 -> [a;]x>0;", "1 > 0 -> [x' = y] x > 0"),
        ("[if (x>1) {x:=1;}*]x>0", "", "[if (x > 1) {{x := 1}*}] x > 0"),
        ("[if (x>1) {x:=1;} else {y:=1;}*]x>0", "", "[if (x > 1) {x := 1} else {{y := 1}*}] x > 0"),
    ],
)
def test_old_and_odd_forms(problem, definitions, reading):
    read_as = entry(problem, definitions).read()[0]
    assert multiplied_out(read_as) == multiplied_out(query(f"check {reading}"))


@pytest.mark.parametrize("name", ["a.kya", "a.txt", "a"])
def test_an_archive_is_known_by_its_content(name, tmp_path):
    (path := tmp_path / name).write_text("// From the course.\n" + MODELS.read_text())
    (script := Script()).add_file(path)
    assert [item.label for item in script.items][:2] == ["definitions", "falling"]
