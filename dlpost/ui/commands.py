"""What the REPL does with an input, apart from the terminal."""

from __future__ import annotations

import math
import os
import sys
from collections.abc import Callable
from contextlib import closing
from dataclasses import replace
from difflib import get_close_matches
from itertools import count
from pathlib import Path
from textwrap import shorten
from typing import NamedTuple

from dlpost.atomic import write_atomically
from dlpost.errors import InputError, printable
from dlpost.logic.query import Check
from dlpost.render.latex import result_latex
from dlpost.render.statements import head_of
from dlpost.render.text import Style, heading, result_text, title_of, wrapped
from dlpost.session.dispatcher import Dispatcher
from dlpost.session.record import Record
from dlpost.session.runner import Settings
from dlpost.syntax.script import Script
from dlpost.syntax.semantics.values import definition_text
from dlpost.syntax.source import Source
from dlpost.ui import help as help_texts
from dlpost.ui.focus import Focus, after
from dlpost.ui.goal_view import GoalView
from dlpost.ui.terminal import LiveLine, style_for

SWITCHES = ("certified", "hints", "strict", "trace")
_SHORT = {"q": "quit", "exit": "quit", "h": "help", "?": "help"}
_FALSE_GOAL = ":edit changes this goal; or go :back, and :try an invariant that excludes that state"


class _Before(NamedTuple):
    """An input, and the state that it found."""

    text: str
    turns: int
    focus: Focus | None
    last: Record | None


class Commands:
    def __init__(self, settings: Settings, confirm: Callable[[str], bool]) -> None:
        options = replace(settings.options, keep_certificate=True)
        self.dispatcher = Dispatcher(replace(settings, options=options))
        self._confirm = confirm
        self._last: Record | None = None
        self._claim: Focus | None = None
        self._history: list[_Before] = []
        self.finished = False
        # For the next prompt to offer: what the last input probably meant, or a claim to edit.
        self.correction = ""

    @property
    def prompt(self) -> str:
        return f"dl {self._claim.name}> " if self._claim and self._claim.parent else "dl> "

    def handle(self, text: str) -> None:
        """Run one input. An error or Ctrl-C ends that input, never the session."""
        self.correction, chunks = "", _chunks(self._with_colon(text))
        try:
            for chunk in chunks:
                self._chunk(chunk)
        except InputError as error:
            print(error)
            self.correction = self._corrected(text, error) if len(chunks) == 1 else ""
        except KeyboardInterrupt:
            print("\ninterrupted")

    def _chunk(self, text: str) -> None:
        before = _Before(text, self.dispatcher.turns, self._claim, self._last)
        try:
            if text.lstrip().startswith(":"):
                self._command(*[*text.strip()[1:].split(maxsplit=1), "", ""][:2])
            else:
                self._run(self._read(text))
            if self._last is not before.last and text.strip() != ":undo":
                self._lead_on()
        finally:
            has_changed = self.dispatcher.turns != before.turns or self._claim is not before.focus
            if has_changed and text.strip() != ":undo":
                self._history.append(before)

    def _read(self, text: str) -> Script:
        (script := self.dispatcher.script()).add(Source(text, "<input>"))
        return script

    def _with_colon(self, text: str) -> str:
        """`help`, `help WORD`, `quit` and `exit` are no statements, unless the name is defined."""
        match text.split():
            case ["help" | "quit" | "exit" as word] if word not in self.dispatcher.definitions:
                return f":{word}"
            case ["help", topic] if topic.lstrip(":@").isalpha():
                return text if "help" in self.dispatcher.definitions else f":help {topic}"
        return text

    def _corrected(self, text: str, error: InputError) -> str:
        """A correction is of one statement, so it must not replace an input that has several."""
        if error.file != "<input>" or not error.correction:
            return ""
        return error.correction if error.correction.count("\n") >= text.strip().count("\n") else ""

    def _command(self, word: str, argument: str) -> None:
        word = _SHORT.get(word, word)
        if word not in help_texts.COMMANDS:
            close = get_close_matches(word, help_texts.COMMANDS, 1)
            raise InputError(
                f"there is no command `:{word}`", f"try `:{close[0] if close else 'help'}`"
            )
        if argument and not help_texts.COMMANDS[word][0]:
            raise InputError(f"`:{word}` takes no argument")
        getattr(self, f"_{word}")(argument)

    def _style(self, folded: bool = True) -> Style:
        return replace(style_for(sys.stdout, folded), unfold=":witness", goals=":goals")

    def _run(self, script: Script) -> None:
        live, first = LiveLine(), self._claim
        is_trial = bool(first and first.parent)
        with closing(self.dispatcher.run(script, live.update, is_trial=is_trial)) as records:
            try:
                for record in records:
                    live.clear()
                    # Of a script, the first claim that is left open is the one to work on.
                    is_new = self._claim and (not first or self._claim.outcome is not first.outcome)
                    self._last, self._claim = record, after(self._claim, record, bool(is_new))
                    if len(script.items) > 1:
                        print(heading(record, self._style()))
                    print(record.error or result_text(record.as_question(), self._style()))
            finally:
                live.clear()

    def _result(self) -> Record:
        if self._last is None:
            raise InputError("there is no result yet", "run a query first")
        return self._last.as_question()

    def _write(self, argument: str, content: str | bytes, note: str = "") -> None:
        path = _path(argument)
        if path.is_file() and not self._confirm(f"{printable(str(path))} exists. Overwrite it?"):
            print("not written")
            return
        write_atomically(path, content)
        print(f"wrote {printable(str(path))}{note}")

    def _help(self, word: str) -> None:
        word = word.lstrip(":@")
        if word in help_texts.STATEMENTS:
            text = help_texts.statement_help(word)
        elif word in help_texts.COMMANDS:
            text = help_texts.command_help(word)
        elif word:
            raise InputError(
                f"there is no help on `{word}`", f"try one of: {', '.join(help_texts.STATEMENTS)}"
            )
        else:
            text = help_texts.overview()
        print(help_texts.fitted(text, self._style().width or 100))

    def _load(self, argument: str) -> None:
        (script := self.dispatcher.script()).add_file(_path(argument))
        self._run(script)

    def _save(self, argument: str) -> None:
        _path(argument)
        transcript, unsettled = self.dispatcher.transcript(), self.dispatcher.unsettled()
        if not transcript:
            raise InputError("there is nothing to save yet")
        count = "1 query" if unsettled == 1 else f"{unsettled} queries"
        self._write(argument, transcript, f", with {count} not settled" * bool(unsettled))

    def _list(self, argument: str) -> None:
        for name, definition in self.dispatcher.definitions.items():
            text = definition_text(name, definition.value)
            print("\n    ".join(wrapped(text, (self._style().width or 200) - 4)))
        if not self.dispatcher.definitions:
            print("nothing is defined")

    def _undo(self, argument: str) -> None:
        if not self._history:
            print("there is nothing to undo")
            return
        text, turns, self._claim, self._last = self._history.pop()
        self.dispatcher.undo(turns)
        print(f"took back {printable(shorten(text, 70, placeholder=' ...'))}")

    def _set(self, argument: str) -> None:
        settings = self.dispatcher.settings
        options = settings.options
        match argument.replace("=", " ").split():
            case []:
                pass
            case ["timeout", value]:
                options = replace(options, timeout=_positive(value))
            case ["memory", value]:
                settings = replace(settings, megabytes=_positive(value))
            case [name, "on" | "off" as value] if name in SWITCHES:
                options = replace(options, **{name: value == "on"})  # type: ignore[arg-type]
            case _:
                raise InputError("this is not a setting", help_texts.COMMANDS["set"][1])
        self.dispatcher.settings = replace(settings, options=options)
        switches = ", ".join(
            f"{name} {'on' if getattr(options, name) else 'off'}" for name in SWITCHES
        )
        print(f"timeout {options.timeout:g} s, memory {settings.megabytes:g} MB, {switches}")

    def _witness(self, argument: str) -> None:
        print(result_text(self._result(), self._style(folded=False)))

    def _view(self) -> GoalView:
        return GoalView(self.dispatcher.definitions, self._style())

    def _tip(self, text: str) -> None:
        style = self._style()
        print(style.paint(help_texts.fitted(printable(text), style.width or 200), "dim"))

    def _current(self) -> Focus:
        if self._claim is None:
            raise InputError("there is no claim yet", "run a `check` first")
        return self._claim

    def _lead_on(self) -> None:
        """A goal that is proved leads back to its parent, which is tried once it has none left."""
        while (focus := self._claim) and focus.parent and focus.verdict == "proved":
            self._claim = parent = focus.outside()
            print(printable(f"{focus.name} closes goal {focus.number} of {parent.title}"))
            if not all(goal.lemma for goal in parent.goals):
                self._goals("")
                return
            self._try("")
        if not focus or focus.answered is not self._last:
            return
        if focus.goals:
            self._tip(":goals lists what is open, :focus N works on one, :try HINTS adds hints")
        elif focus.parent and focus.verdict == "refuted":
            self._tip(_FALSE_GOAL)

    def _goals(self, argument: str) -> None:
        focus = self._claim
        if focus and focus.goals:
            print("\n".join(self._view().listed(focus)))
        elif focus and focus.parent:
            print(self._view().laid_out(focus))
        else:
            print(f"nothing is open: the last result is {self._result().outcome.verdict}")

    def _focus(self, argument: str) -> None:
        focus = self._current()
        if argument and not (argument.isdecimal() and len(argument) < 9):
            raise InputError(f"`{argument}` is not the number of a goal", "`:goals` lists them")
        left = (number for number, goal in enumerate(focus.goals, 1) if not goal.lemma)
        number = int(argument) if argument else next(left, 1)
        self._claim = inner = focus.inside(number, set(self.dispatcher.definitions))
        print(self._view().laid_out(inner))
        if inner is focus:
            self._tip(f"this goal is all of {focus.title}: :try HINTS adds hints, :edit changes it")
        elif focus.goals[number - 1].obligation.false_at is not None:
            self._tip(_FALSE_GOAL)
        else:
            self._tip(":try [HINTS] tries to prove it, :edit changes it, :back leaves it")

    def _back(self, argument: str) -> None:
        self._claim = self._current().outside()
        self._last = self._claim.answered
        self._goals("")

    def _try(self, steps: str) -> None:
        task, view = (focus := self._current()).next_task, self._view()
        text = view.statement(task, focus.head)
        if steps := steps.removeprefix("using "):
            text += f", {steps}" if task.hints or task.lemmas or task.cases else f" using {steps}"
        script = self._read(text)
        print(self._style().paint(view.to_paste(text), "bold"))
        self._run(script)

    def _edit(self, argument: str) -> None:
        focus = self._current()
        self.correction = self._view().statement(focus.next_task, focus.head)

    def _hints(self, argument: str) -> None:
        record, view = self._result(), self._view()
        task = record.query.task if record.query else None
        if not isinstance(task, Check) or record.outcome.verdict not in ("proved", "unknown"):
            raise InputError("the last result is not a claim that is proved or unknown")
        print(view.to_paste(view.statement(record.outcome.annotated(task), head_of(record))))

    def _certificate(self, argument: str) -> None:
        outcome = self._result().outcome
        if outcome.certificate is None:
            cause = (
                "it rests on Z3's word" if outcome.trust else f"it is {outcome.verdict} without one"
            )
            raise InputError(f"the last result has no certificate: {cause}")
        self._write(argument, outcome.certificate)

    def _latex(self, argument: str) -> None:
        print(result_latex(self._result(), {}))

    def _plot(self, argument: str) -> None:
        from dlpost.render.plot import as_bytes, picture

        words = argument.replace(",", " , ").split()
        names = []
        while words and (words[0].isidentifier() or words[0] == ","):
            names += [] if (word := words.pop(0)) == "," else [word]
        free = (name for n in count(1) if not Path(name := f"plot{n}.png").exists())
        file = argument[argument.index(words[0]) :] if words else next(free)
        content = as_bytes(picture(self._result(), names), _path(file).suffix[1:].lower())
        room = max(20, (self._style().width or 100) - len(file) - 12)
        title = title_of(self._result())
        self._write(
            file, content, f", of {title if len(title) <= room else title[: room - 3] + '...'}"
        )

    def _quit(self, argument: str) -> None:
        self.finished = True


def _chunks(text: str) -> list[str]:
    """A pasted text as commands, each one line, and the stretches of script between them."""
    chunks: list[str] = []
    in_script = False
    for line in text.splitlines(keepends=True):
        is_command = line.lstrip().startswith(":") and not line.lstrip().startswith(":=")
        if in_script and not is_command:
            chunks[-1] += line
        else:
            chunks.append(line)
        in_script = not is_command
    return chunks


def _path(argument: str) -> Path:
    name = argument.strip()
    if len(name) > 1 and name[0] == name[-1] in "\"'":
        name = name[1:-1]
    if not name or "\0" in name:
        raise InputError("this command needs a file name")
    return Path(os.path.expanduser(name))  # noqa: PTH111 (Path.expanduser raises on an unknown user)


def _positive(text: str) -> float:
    try:
        if 0 < (value := float(text)) < math.inf:
            return value
    except ValueError:
        pass
    raise InputError(f"`{text}` is not a positive number")
