"""What an archive's tactics and quotients must not change."""

import pytest
from support import dlpost, read, records

from dlpost.outcome import Options
from dlpost.prove.engine import answer


def entry(name, problem, tactic=""):
    return f'ArchiveEntry "{name}" Problem {problem} End. Tactic "t" {tactic} End. End.\n'


@pytest.fixture
def with_lemmas(tmp_path):
    claim, uses = "x>0 -> [{x:=2*x;}*]x>0", 'useLemma("false"); useLemma("bad"); useLemma("true")'
    lemmas = entry("false", "x>0") + entry("bad", "x>") + entry("true", claim)
    (path := tmp_path / "a.kyx").write_text(lemmas + entry("main", claim, uses))
    return str(path)


def test_a_lemma_that_is_not_asked_for_serves_and_cannot_fail_the_run(with_lemmas):
    done = dlpost("run", with_lemmas, "--entry", "main", "--json")
    assert (done.returncode, done.stderr) == (0, "")
    assert [(x["label"], x["method"]) for x in records(done)] == [("main", "lemma")]


def test_a_lemma_that_is_not_asked_for_is_not_converted(with_lemmas):
    done = dlpost("convert", with_lemmas, "--entry", "main")
    assert (done.returncode, done.stdout.count("check")) == (0, 1)


def query_of(problem, tactic=""):
    return read(entry("e", problem, tactic), is_archive=True)[0].read()[0]


@pytest.mark.parametrize(
    ("equation", "verdict"),
    [
        ("-a*b/y = (-a*b)/y", "unsupported"),
        ("(-a*b)/y = -a*b/y", "unsupported"),
        ("(-a*b)/y = (-a*b)/y", "proved"),
    ],
)
def test_a_sign_outside_a_quotient_is_not_one_inside_it(equation, verdict):
    assert answer(query_of(f"y = 0 -> {equation}"), Options(timeout=60)).verdict == verdict


@pytest.mark.parametrize(("count", "is_read"), [(3, True), (3000, False)])
def test_a_very_long_tactic_is_not_read(count, is_read):
    tactic = 'dC("' + "::".join(f"x>{n}" for n in range(count)) + '")'
    assert (query_of("[{x'=1}]x>0", tactic).task.suggested is not None) == is_read
