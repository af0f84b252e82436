"""A stored certificate saves the search, and nothing else in its folder is believed."""

import json
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import pytest
from support import ROOT, ask, dlpost, outcomes, query, read, records

from dlpost import Session, verify
from dlpost.kernel import codec
from dlpost.kernel.certificate import Certificate, Supported
from dlpost.kernel.programs.evidence import Derivation
from dlpost.logic.claim_text import formula_text
from dlpost.outcome import Options
from dlpost.prove import engine
from dlpost.prove.reuse.store import Entry
from dlpost.render.records import as_json
from dlpost.session.record import Record

DECAY = "x > 0 -> [{x' = -x}] x > 0"
RAMP = "x = 0 -> [{x' = 1 & x <= 1}]"
BOUND = f"bound {RAMP} x"


@pytest.fixture
def run(tmp_path):
    return lambda text, **options: ask(text, reuse=str(tmp_path), **options)


def only_file(folder, suffix="json"):
    [path] = folder.glob(f"*.{suffix}")
    return path


def forbid_search(monkeypatch):
    monkeypatch.setattr(engine, "_solve", lambda *_: pytest.fail("it searched"))


@pytest.mark.parametrize(
    ("text", "kind"),
    [
        (DECAY, "Proofs"),
        ("k > 0 -> [{x' = v/k, v' = -x/k}] x^2 + v^2 = old(x^2 + v^2)", "Proofs"),
        ("y > 0 -> ([{y' = -y}] y > 0) & ([{x' = 1/y}] exp(x) >= exp(old(x)))", "Proofs"),
        ("x >= 0 & y >= 0 -> [{x' = y - x, y' = x - y}] (x >= 0 & y >= 0)", "Proofs"),
        ("x = 0 -> [{x := x + 1}*] x >= 0", "Derivation"),
        ("x = 1 -> <{x' = -x}> x < 0.5", "WitnessRun"),
        ("x = 1 & k = 2 -> [{x' = -x/k}] x > 0.5", "Failure"),
        ("x = 0 -> [{y := *; ?y = 2; {x' = y & x <= 1}; x := 3*x ++ x := -1}*] x < 2", "Path"),
        ("exists y (forall x (y >= x))", "Denial"),
        (BOUND, "Proofs"),
        ("bound x = 0 -> [{x := x/2 + 1}*] x", "Derivation"),
        ("pre [{x' = v, v' = k}] x = 0", "Precondition"),
        ("pre [x := x + y ++ y := 2*y] x = 0", "ProgramPrecondition"),
    ],
)
def test_a_second_run_gives_the_same_answer_with_no_search(run, monkeypatch, text, kind):
    first = run(text, certified=True)
    forbid_search(monkeypatch)
    second = run(text)
    assert json.loads(first.certificate)["evidence"]["type"] == kind
    assert (first.reused, second.reused, second.certificate) == (False, True, first.certificate)
    [item] = read(text)
    before, after = (as_json(Record(item, item.read()[0], o)) for o in (first, second))
    assert after.pop("reused") is True and "reused" not in before
    for keys in (before, after):
        for key in ("seconds", "witness", "method"):
            keys.pop(key, None)
        keys.get("bounds", {}).update(least_seen=None, greatest_seen=None)
    assert before == after
    if kind == "Proofs":
        assert [*map(str, second.invariants)] == [*map(str, first.invariants)]


def test_a_slice_is_described_again(run, tmp_path):
    sample = (ROOT / "tests/certificates/v2-slice.json").read_text()
    run(text := verify(sample).claim)
    only_file(tmp_path).write_text(sample)
    outcome = run(text)
    assert outcome.reused and outcome.verdict == "refuted" and outcome.counterexample.path


def test_labels_lines_and_steps_are_no_part_of_the_key(run, monkeypatch):
    run('check "one" x = 0 -> [{x := x + 1; @assert(x > 0); y := x}*] x >= 0')
    forbid_search(monkeypatch)
    for program in (
        "{x := x + 1; y := x}*",
        "{@assert(y > 9); x := x + 1; y := x}* @invariant(y > 0)",
    ):
        outcome = run(f'\n\ncheck "two" x = 0 -> [{program}] x >= 0 using cases(y > 0)')
        assert outcome.reused and verify(outcome.certificate).verdict == "proved"


def test_a_reused_lemma_serves_a_new_claim(run, tmp_path):
    lemma = "lemma L := y > 0 -> [{y' = -y}; %s z := y] z > 0\n"
    run(lemma % "@assert(y > 0);")
    text = lemma % "" + "x > 0 -> [{x' = -x}; z := x] z > -1 using L(y := x)"
    first, second = outcomes(read(text), reuse=str(tmp_path))
    assert (first.reused, second.reused, second.warnings) == (True, False, [])
    assert "Recall" in second.certificate and verify(second.certificate).verdict == "proved"
    assert run(text).reused


@pytest.mark.parametrize(
    ("text", "other"),
    [
        ("x > 0 -> [{x' = -1}] x > 0", DECAY),
        (DECAY, "x > 0 -> [{x' = -1}] x > 0"),
        (BOUND, BOUND.replace("x = 0", "x = 1/2")),
        (BOUND, f"{RAMP} x <= 1/2"),
        (BOUND, f"{RAMP} true"),
        ("pre [{x' = v, v' = k}] x = 0", "pre [{x' = v, v' = 0}] x = 0"),
        ("pre [{x' = v, v' = k}] x = 0", DECAY),
    ],
)
def test_the_certificate_of_another_claim_is_absent(run, tmp_path, text, other):
    first = run(text)
    foreign = json.loads(ask(other).certificate)
    for content in (foreign, foreign | {"claim": json.loads(first.certificate)["claim"]}):
        only_file(tmp_path).write_text(json.dumps(content))
        again = run(text)
        assert not again.reused and again.certificate == first.certificate
        assert only_file(tmp_path).read_text() == first.certificate


def test_a_stored_solver_step_is_absent(run, tmp_path):
    run(DECAY)
    claim = query(DECAY).task.claim
    evidence = Supported((Certificate(claim, Derivation(())),), ())
    only_file(tmp_path).write_text(codec.dumps(Certificate(claim, evidence)))
    assert not run(DECAY).reused


def labelled(text, folder):
    asked = replace(query(text), place="model.dl: safe")
    return engine.answer(asked, Options(reuse=str(folder)))


@pytest.mark.parametrize("content", [b"", b"\xff\x00", b"[]", b'[[0, ["x"]]]', b"[" * 10**5, None])
def test_a_damaged_file_is_absent(tmp_path, content):
    text = "x = 1 & v = 0 -> [{x' = v, v' = -x}] x <= 2"
    labelled(text, tmp_path)
    for path in (only_file(tmp_path), only_file(tmp_path, "hints")):
        path.write_bytes(path.read_bytes()[:-20] if content is None else content)
    outcome = labelled(text, tmp_path)
    assert (outcome.verdict, outcome.reused, outcome.warnings) == ("proved", False, [])
    assert labelled(text, tmp_path).reused


def test_a_folder_that_cannot_be_written_gives_a_warning(tmp_path):
    (tmp_path / "file").touch()
    outcome = ask(DECAY, reuse=str(tmp_path / "file" / "store"))
    assert outcome.ok and "nothing is kept for reuse" in outcome.warnings[0]


def test_expectations_and_hollow_proofs_are_judged_again(run):
    hollow = "x = 0 -> [{?x > 1; x := x - 5}*] x >= 0"
    first, second = run(hollow), run(hollow, strict=True)
    assert second.reused and second.hollow == first.hollow != () and first.ok and not second.ok
    run(DECAY)
    assert run(f"{DECAY} expect refuted").mismatches == ["expected refuted"]


def test_stored_bounds_that_miss_their_expectation_are_searched_again(run, tmp_path):
    run(BOUND)
    loose = ask(f"{RAMP} (x >= -5 & x <= 5)")
    only_file(tmp_path).write_text(loose.certificate)
    assert run(BOUND).bounds.upper == 5
    assert run(f"{BOUND} expect within(-2, 2)").ok and run(BOUND).bounds.upper <= 2


def test_laws_are_always_searched(run):
    text = "post x = 0 & y = 0 -> [{x' = 1, y' = 2}] degree 1"
    assert run(text).complete and not run(text).reused


def test_a_changed_model_gets_the_earlier_invariants(tmp_path, monkeypatch):
    model = "x = 0 & y = 0 -> [{x := x + %s; y := y + 2}*%s] y >= x"
    labelled(model % (1, " @invariant(y = 2*x, x >= 0)"), tmp_path)
    solve, asked = engine._solve, []
    monkeypatch.setattr(engine, "_solve", lambda t, bench: solve(asked.append(t) or t, bench))
    changed = labelled(model % (2, ""), tmp_path)
    assert "y = 2*x" in formula_text(asked[0].claim)
    assert (changed.verdict, changed.reused) == ("proved", False)
    assert not changed.dropped and not changed.warnings
    assert labelled(model % (3, ""), tmp_path).verdict == "refuted"
    own = labelled(model % ("1/2", " @invariant(x < 0)"), tmp_path)
    assert [formula_text(dropped.hint) for dropped in own.dropped] == ["x < 0"]


def test_parallel_writers_leave_whole_files(tmp_path):
    outcome, entry = ask(DECAY), Entry(tmp_path / "new", query(DECAY).task, None)

    def write_and_read(index):
        entry.keep(replace(outcome, certificate=outcome.certificate + " " * 1000 * index))
        return entry.certificate()

    with ThreadPoolExecutor(4) as pool:
        assert None not in pool.map(write_and_read, range(40))
    assert len(list((tmp_path / "new").iterdir())) == 1 and not outcome.warnings


def test_the_command_line_sessions_and_pytest_share_a_folder(tmp_path):
    (tmp_path / "test_a.dl").write_text(f'check "decay" {DECAY}\n')
    (tmp_path / "pytest.ini").write_text("[pytest]\ndlpost_reuse = store\n")
    command = [sys.executable, "-m", "pytest", "-q", "-p", "no:cacheprovider", str(tmp_path)]
    subprocess.run(command, check=True, capture_output=True, cwd=ROOT)
    options = ("--json", "--reuse", tmp_path / "store", "--certificates", tmp_path / "out")
    [record] = records(dlpost("-e", DECAY, *options))
    assert record["reused"] and verify(record["certificate"]).verdict == "proved"
    assert Session(reuse=tmp_path / "store").check(DECAY).to_dict()["reused"]
