"""The REPL's commands as plain calls, and the whole of it through a pseudo-terminal."""

import os
import re
import signal
import sys

import pytest
from prompt_toolkit.completion import CompleteEvent
from prompt_toolkit.document import Document
from support import ROOT, SLOW, dlpost

from dlpost import verify
from dlpost.session.runner import Settings
from dlpost.ui.commands import Commands
from dlpost.ui.editing import Completions, Highlighter
from dlpost.ui.help import STATEMENTS
from dlpost.ui.repl import needs_more

SYSTEM = "let Flow := {speed' = -speed}"
# The search does not guess n.
CHOSEN = "(n^3 = 8*x^3 & (<{{x := x/2}*}> n*x <= n))"
HALVING = f"x > 0 -> [{{x := x + 1}}* @invariant(x > 0)] exists n {CHOSEN}"


@pytest.fixture
def commands():
    return Commands(Settings(), confirm=lambda question: False)


@pytest.fixture
def say(commands, capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def say(*inputs):
        for text in inputs:
            capsys.readouterr()
            commands.handle(text)
        return capsys.readouterr().out

    return say


@pytest.mark.parametrize("word", STATEMENTS)
def test_help_examples_run(word, say, monkeypatch):
    monkeypatch.chdir(ROOT)
    example = re.split(r"\n {4}(?! )", say(f":help {word}"))[-1]
    answer = say(example, *[":list"] * (word == "let"))
    assert answer and not any(
        bad in answer for bad in ("error", "FAILED", "unknown", "unsupported")
    )


def test_an_error_keeps_the_definitions_and_undo_takes_them_back(say):
    assert "error" in say(SYSTEM, "let a := 1\nlet b := 2x")
    assert say(":list") == SYSTEM + "\n"
    assert "let Flow := 2" in say("let Flow := 2", ":list")
    assert say(":undo", ":list") == SYSTEM + "\n"
    assert "nothing is defined" in say(":undo", ":list")


def test_a_saved_session_replays_and_is_not_overwritten_unasked(say, tmp_path):
    say(
        SYSTEM,
        "let W := pre [Flow] speed = 0",
        "-speed^2 <= 0",
        "speed = 1 -> [Flow] speed = 1",
        "oops(",
        "W -> speed = 0",
    )
    assert "wrote" in say(":save my session.dl")
    done = dlpost(tmp_path / "my session.dl")
    assert done.returncode == 0 and "4 queries" in done.stdout
    before = (tmp_path / "my session.dl").read_text()
    assert "not written" in say("let a := 1", ":save my session.dl")
    assert (tmp_path / "my session.dl").read_text() == before


def test_commands_on_the_last_result(say, tmp_path):
    assert "no result yet" in say(":witness")
    assert ":witness shows them" in say("post \"a_b $5 \\\\x\" [{x' = v, v' = -x}] degree 4")
    assert say(":witness").count(" = 0\n") == 14
    latex = say(":latex")
    assert r"\text{a}\_\text{b }\$\text{5 }\backslash " in latex and latex.count(
        "{"
    ) == latex.count("}")
    say(":certificate c.json", ":plot v, x", ":plot x picture.svg")
    assert verify(tmp_path / "c.json").verdict == "proved"
    assert (tmp_path / "plot1.png").read_bytes().startswith(b"\x89PNG") and (
        tmp_path / "picture.svg"
    ).exists()
    assert "choose from v, x" in say(":plot q, x")


def test_settings_load_and_bad_commands(say):
    assert "time limit of 0.2 s" in say(":set timeout 0.2", SLOW)
    assert "positive number" in say(":set timeout soon")
    assert "`:load`" in say(":lod x")
    assert "no such file" in say(":load missing.dl")
    assert "falling" in say(":set timeout 60", f":load {ROOT / 'tests/cases/models.kyx'}")


def test_completion_and_highlighting_bear_any_prefix(commands):
    commands.handle(SYSTEM)

    def complete(text):
        event = CompleteEvent(completion_requested=True)
        return [
            c.text for c in Completions(commands.dispatcher).get_completions(Document(text), event)
        ]

    assert complete("check sp") == ["speed"] and complete("[Fl") == ["Flow"]
    assert complete("inv") == ["invariant"] and complete(":wi") == ["witness"]
    assert complete("{x := 1}* @va") == ["value(", "variant("] and complete("lem") == ["lemma"]
    commands.handle("lemma Square := a^2 >= 0")
    assert complete(":try Sq") == ["Square"] and complete("x > 0 using ca") == ["cases("]
    for text in ('check "a" speed > 0 -> [Flow] speed > 0 /* c */', ":load ./x"):
        for end in range(len(text) + 1):
            complete(text[:end])
            needs_more(text[:end])
            pieces = Highlighter(commands.dispatcher).lex_document(Document(text[:end]))(0)
            assert "".join(piece for _, piece in pieces) == text[:end]


class Terminal:
    def __init__(self, home, **environment):
        import pexpect
        import pyte

        variables = {
            "HOME": str(home),
            "XDG_STATE_HOME": str(home),
            "TERM": "xterm",
            "PROMPT_TOOLKIT_NO_CPR": "1",
        }
        self.child = pexpect.spawn(
            sys.executable,
            ["-m", "dlpost"],
            env=os.environ | variables | environment,
            dimensions=(60, 100),
            encoding="utf-8",
            # Tests that run as a background job would pass on an ignored Ctrl-C.
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        )
        self.screen = pyte.Screen(100, 60)
        self._stream, self._timeout = pyte.Stream(self.screen), pexpect.TIMEOUT
        self.wait_for("dl>", last=True)

    def wait_for(self, text, last=False):
        for _ in range(600):
            lines = [line.rstrip() for line in self.screen.display if line.strip()]
            if any(line == text if last else text in line for line in lines[-1 if last else 0 :]):
                return
            try:
                self._stream.feed(self.child.read_nonblocking(10_000, 0.1))
            except self._timeout:
                continue
        raise AssertionError(f"{text!r} is not in:\n" + "\n".join(lines))

    def type(self, keys, answer, prompt="dl>"):
        self.child.send(keys)
        self.wait_for(answer)
        self.wait_for(prompt, last=True)

    def colours(self):
        return {cell.fg for row in self.screen.buffer.values() for cell in row.values()}

    def leave(self, keys):
        self.child.send(keys)
        self.child.read()
        self.child.close()
        assert self.child.exitstatus == 0


@pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal")
def test_through_a_terminal(tmp_path):
    terminal = Terminal(tmp_path, NO_COLOR="")
    terminal.child.send("let Flow := {speed' = -speed,\r")
    terminal.wait_for("...", last=True)
    terminal.type("t' = 1}\r", "t' = 1}")
    terminal.child.send(SLOW + "\r")
    terminal.wait_for("s  lie: derivative")
    terminal.type("\x03", "interrupted")
    terminal.type(
        "\x1b[200~let p := speed\nlie [Flow] p\n  order 2\x1b[201~\r".replace(
            "\n  order", " order"
        ),
        "derivative speed",
    )
    terminal.child.send("invariant [Fl\t")
    terminal.wait_for("invariant [Flow")
    terminal.type("] speed = 0\r", "proved (certificate checked)")
    assert {"green", "blue"} <= terminal.colours()
    terminal.leave(":quit\r")

    terminal = Terminal(tmp_path, NO_COLOR="1")
    terminal.child.send("\x12invar")
    terminal.wait_for("invariant [Flow] speed = 0")
    terminal.type("\r\r", "is not defined")
    assert terminal.colours() == {"default"}
    terminal.leave("\x04")


@pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal")
def test_a_goal_is_closed_through_a_terminal(tmp_path):
    terminal = Terminal(tmp_path, NO_COLOR="1")
    terminal.type(f"{HALVING}\r", ":goals lists")
    terminal.type(":goals\r", "// 1. open: the postcondition")
    terminal.type(":focus 1\r", "  given      x > 0", "dl Goal1>")
    terminal.child.send(":edit\r")
    terminal.wait_for(f"dl Goal1> lemma Goal1 := x > 0 -> exists n {CHOSEN}", last=True)
    left = "\x1b[D" * len(CHOSEN)
    terminal.type(f"{left}@value(2*x) \r", "lemma      Goal1")
    terminal.type(":undo\r", "took back lemma", "dl Goal1>")
    terminal.leave("\x04")
