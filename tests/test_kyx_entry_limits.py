"""What an archive's tactics and quotients must not change."""

import pytest
from support import dlpost, records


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
