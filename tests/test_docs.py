"""Every example in the docs runs, and prints what it shows. There, `...` stands for any text."""

import re
import shlex
import subprocess
import sys
from types import SimpleNamespace

import pytest
from support import ROOT, outcomes

from dlpost import Session
from dlpost.budget import Budget
from dlpost.session.record import Record
from dlpost.session.runner import Settings
from dlpost.ui.commands import Commands

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
BLOCK = re.compile(r"^```(\w*)(?: file=(\S+))?\n(.*?)^```", re.S | re.M)
TURN = re.compile(r"^(dl(?: \w+)?> )([^\n]*)\n(.*?)(?=^dl(?: \w+)?> |\Z)", re.S | re.M)

# Those of a slow machine, for a nominal second.
SECONDS_OF_WORK = 8


def assert_shows(shown, actual):
    pattern = ".*?".join(re.escape(part.strip()) for part in shown.split("..."))
    actual = re.sub(r"  \d+\.\d s$", "", actual, flags=re.M)
    assert re.fullmatch(pattern, actual.strip(), re.S), f"shown:\n{shown}\nactual:\n{actual}"


def exchanges(block, prompt):
    return [
        part.split("\n", 1) for part in re.split(f"^{re.escape(prompt)}", block, flags=re.M)[1:]
    ]


def limit_by_work(monkeypatch):
    """Queries run in this process, and their time runs out at the same place on any machine."""

    def run_items(items, settings, progress):
        answers = outcomes(items, timeout=settings.options.timeout)
        return (Record(item, item.read()[0], next(answers)) for item in items)

    monkeypatch.setattr("dlpost.session.dispatcher.run_items", run_items)
    monkeypatch.setattr("dlpost.budget.time", SimpleNamespace(monotonic=lambda: 0))
    left = property(lambda budget: budget._deadline - SECONDS_OF_WORK * budget.spent)
    monkeypatch.setattr(Budget, "left", left)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_page(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    for variable in ("COLUMNS", "LC_ALL"):
        monkeypatch.delenv(variable, raising=False)
    text = page.read_text(encoding="utf-8")
    commands, namespace = Commands(Settings(), lambda question: False), {}
    for language, file, block in BLOCK.findall(text):
        if file:
            (tmp_path / file).write_text(block, encoding="utf-8")
        if language == "dl":
            assert all(result.ok for result in Session().run(block)), block
        elif language == "python":
            exec(block, namespace)
        elif language == "repl":
            for prompt, statement, shown in TURN.findall(block):
                assert prompt == commands.prompt
                if statement.startswith(":set timeout"):
                    limit_by_work(monkeypatch)
                commands.handle(statement)
                assert_shows(shown, capsys.readouterr().out)
        elif language == "console":
            for command, shown in exchanges(block, "$ "):
                arguments = [sys.executable, "-m", *shlex.split(command)]
                done = subprocess.run(arguments, capture_output=True, encoding="utf-8")
                assert done.returncode == 0, done.stdout + done.stderr
                assert_shows(shown, done.stdout)
        else:
            # Shell blocks install or benchmark; the others are files that a console block uses.
            assert language == "sh" or file
    for target in re.findall(r"\]\(([^)#]+)", text):
        assert (page.parent / target).exists(), target
