"""Worker processes: how they start, fail to start and are stopped."""

import errno
import os
import subprocess
import sys

import psutil
import pytest
from support import ROOT, SLOW, dlpost, query, read, records

from dlpost.outcome import Options
from dlpost.session import runner, worker
from dlpost.session.dispatcher import Dispatcher
from dlpost.session.runner import Settings, run_items
from dlpost.syntax.source import Source
from dlpost.ui import cli

TRUE, FALSE = "x = 0 -> [{x' = x}] x = 0", "x = 0 -> [{x' = 1}] x = 0"
# A search that publishes twice, and then ends as it is told.
SEARCH = """
import os, time
import dlpost.prove.engine as engine
from dlpost.outcome import Outcome
def answer(query, options, report):
    report(Outcome("unknown", method="first"))
    report(Outcome({verdict!r}, method="second"))
    report("the last stage")
    {ending}
engine.answer = answer
main()
"""
posix = pytest.mark.skipif(os.name != "posix", reason="needs a POSIX shell")


@pytest.fixture
def outcome(monkeypatch):
    """Answers a query with a worker that is started for it."""
    monkeypatch.setattr(runner, "POOL", pool := worker._Pool())
    yield lambda timeout=60: next(run_items(read(TRUE), Settings(Options(timeout)))).outcome
    pool.close()


@pytest.mark.parametrize(
    ("verdict", "ending", "timeout", "cause"),
    [
        ("unknown", "time.sleep(60)", 0.5, "time limit of 0.5 s ran out at: the last stage"),
        ("computed", "time.sleep(60)", 0.5, "time limit of 0.5 s"),
        ("computed", "os._exit(1)", 60, "died at: the last stage"),
        ("unknown", "raise MemoryError", 60, "out of memory"),
    ],
)
def test_what_was_published_survives(outcome, monkeypatch, verdict, ending, timeout, cause):
    search = SEARCH.format(verdict=verdict, ending=ending)
    monkeypatch.setattr(worker, "_START", worker._START.replace("main()", search))
    found = outcome(timeout)
    assert (found.verdict, found.method) == (verdict, "second")
    assert cause in (found.reason if verdict == "unknown" else found.warnings[-1])


@pytest.mark.parametrize(
    "command",
    [
        lambda: 1 / 0,
        lambda: [str(ROOT / "no-such-python")],
        lambda: [sys.executable, "-c", "print('hello')"],
        lambda: [sys.executable, "-c", "import time; time.sleep(60)"],
    ],
)
def test_no_failure_to_start_hangs(outcome, monkeypatch, command):
    monkeypatch.setattr(worker, "_command", command)
    monkeypatch.setattr(worker, "_START_LIMIT", 0.5)
    assert "could not be started" in outcome().reason


@posix
def test_a_deleted_folder(tmp_path):
    (folder := tmp_path / "gone").mkdir()
    command = ["sh", "-c", 'rmdir "$PWD" && exec "$@"', "sh", sys.executable, "-m", "dlpost"]
    environment = os.environ | {"PYTHONPATH": str(ROOT), "PWD": str(folder)}
    done = subprocess.run(
        [*command, "-e", TRUE], cwd=folder, env=environment, capture_output=True, timeout=60
    )
    assert done.returncode == 0 and b"proved" in done.stdout


def test_a_worker_loads_its_parents_package_and_ignores_start_up_noise(tmp_path):
    (tmp_path / "dlpost").mkdir()
    (tmp_path / "dlpost/__init__.py").write_text("raise SystemExit('another dlpost')")
    (tmp_path / "sitecustomize.py").write_text(
        "import sys\nif sys.flags.safe_path: print('welcome', end='', flush=True)"
    )
    done = dlpost("run", "--json", "-e", TRUE, cwd=ROOT, PYTHONPATH=str(tmp_path))
    assert records(done)[0]["verdict"] == "proved"


@posix
def test_memory_is_that_of_the_interpreter_behind_a_launcher(monkeypatch):
    command = ["sh", "-c", '"$@"; exit', "sh", *worker._command()]
    monkeypatch.setattr(worker, "_command", lambda: command)
    launched = worker.Worker()
    try:
        assert launched.ask(query(TRUE), Options(), 4000, lambda stage: None).ok
        [interpreter] = psutil.Process(launched._process.pid).children()
        assert launched._megabytes() == pytest.approx(interpreter.memory_info().rss / 1e6, rel=0.1)
    finally:
        launched.kill()


@pytest.mark.parametrize(("platform", "closed"), [("win32", True), ("linux", False)])
def test_a_closed_pipe_on_windows(monkeypatch, platform, closed):
    monkeypatch.setattr(sys, "platform", platform)
    assert cli._is_closed_pipe(OSError(errno.EINVAL, "Invalid argument")) == closed
    assert not cli._is_closed_pipe(OSError(errno.EINVAL, "Invalid argument", "a?.json"))


@pytest.mark.parametrize(
    ("text", "is_stated"),
    [
        (f'check "we expect proved" {FALSE}', False),
        (f"check /* expect refuted */ {FALSE}", False),
        (f"check {FALSE.replace('x', 'expect')}", False),
        (f"check {FALSE} expect /* surely */ proved", True),
        (f"check {FALSE} expect\n  proved", True),
    ],
)
def test_only_a_real_expect_counts(text, is_stated):
    dispatcher = Dispatcher(Settings())
    (script := dispatcher.script()).add(Source(text, "test.dl"))
    [record] = dispatcher.run(script)
    assert record.as_question().status == (1 if is_stated else 0)
    assert dispatcher.transcript() == text + ("\n" if is_stated else " expect refuted\n")


def test_numbers_and_labels_of_any_length_are_no_internal_error():
    nested = "let a := x\n" + "let a := sin(a) + a\n" * 9 + "check a = a\n"
    script = nested + "check exp(x) > 1e-5000*x - 1e5000 & x^2 != 1e-10000 expect refuted"
    script += "\ncheck x = 1e5000 -> [{x := x*x + y}*] x*y != 7"
    found = records(dlpost("run", "--json", "-", stdin=script))
    assert [record["verdict"] for record in found] == ["proved", "refuted", "refuted"]
    assert found[2]["counterexample"]["initial"]["x"] == "1" + "0" * 5000


def test_a_query_sent_ahead_outlives_a_kill_and_reaches_no_other_run(monkeypatch):
    monkeypatch.setattr(runner, "POOL", pool := worker._Pool())
    found = run_items(read(f"{SLOW}\n{FALSE}\n{TRUE}"), Settings(Options(timeout=3)))
    assert [record.outcome.verdict for record in found] == ["unknown", "refuted", "proved"]
    first = run_items(read(f"{TRUE}\n{SLOW}"), Settings())
    assert next(first).outcome.verdict == "proved"
    assert next(run_items(read(FALSE), Settings())).outcome.verdict == "refuted"
    first.close()
    assert next(run_items(read(TRUE), Settings())).outcome.verdict == "proved"
    pool.close()
