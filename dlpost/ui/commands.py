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

from dlpost.atomic import write_atomically
from dlpost.errors import InputError, printable
from dlpost.render.latex import result_latex
from dlpost.render.text import Style, heading, result_text, title_of, wrapped
from dlpost.render.unknown import obligations, statement
from dlpost.session.dispatcher import Dispatcher
from dlpost.session.record import Record
from dlpost.session.runner import Settings
from dlpost.syntax.script import Script
from dlpost.syntax.semantics.values import definition_text
from dlpost.syntax.source import Source
from dlpost.ui import help as help_texts
from dlpost.ui.terminal import LiveLine, style_for

SWITCHES = ("certified", "hints", "strict", "trace")
_SHORT = {"q": "quit", "exit": "quit", "h": "help", "?": "help"}


class Commands:
    def __init__(self, settings: Settings, confirm: Callable[[str], bool]) -> None:
        options = replace(settings.options, keep_certificate=True)
        self.dispatcher = Dispatcher(replace(settings, options=options))
        self._confirm = confirm
        self._last: Record | None = None
        self.finished = False
        # What the last input probably meant, for the next prompt to offer.
        self.correction = ""

    def handle(self, text: str) -> None:
        """Run one input. An error or Ctrl-C ends that input, never the session."""
        self.correction, chunks = "", _chunks(self._with_colon(text))
        try:
            for chunk in chunks:
                if chunk.lstrip().startswith(":"):
                    self._command(*[*chunk.strip()[1:].split(maxsplit=1), "", ""][:2])
                else:
                    (script := self.dispatcher.script()).add(Source(chunk, "<input>"))
                    self._run(script)
        except InputError as error:
            print(error)
            self.correction = self._corrected(text, error) if len(chunks) == 1 else ""
        except KeyboardInterrupt:
            print("\ninterrupted")

    def _with_colon(self, text: str) -> str:
        """`help`, `help WORD`, `quit` and `exit` are no statements, unless the name is defined."""
        match text.split():
            case ["help" | "quit" | "exit" as word] if word not in self.dispatcher.definitions:
                return f":{word}"
            case ["help", topic] if topic.lstrip(":").isalpha():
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
        live = LiveLine()
        with closing(self.dispatcher.run(script, live.update)) as records:
            try:
                for record in records:
                    live.clear()
                    self._last = record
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
        word = word.removeprefix(":")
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
        if not (transcript := self.dispatcher.transcript()):
            raise InputError("there is nothing to save yet")
        self._write(argument, transcript)

    def _list(self, argument: str) -> None:
        for name, definition in self.dispatcher.definitions.items():
            text = definition_text(name, definition.value)
            print("\n    ".join(wrapped(text, (self._style().width or 200) - 4)))
        if not self.dispatcher.definitions:
            print("nothing is defined")

    def _undo(self, argument: str) -> None:
        statements = self.dispatcher.undo()
        self._last = None
        what = (
            " ".join(statements[0].split())[:60]
            if len(statements) == 1
            else f"{len(statements)} statements"
        )
        print(f"took back {printable(what)}" if statements else "there is nothing to undo")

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

    def _goals(self, argument: str) -> None:
        record = self._result()
        if not (left := obligations(record)):
            print(f"nothing is open: the last result is {record.outcome.verdict}")
        for obligation in left:
            if obligation.place:
                print(f"// {obligation.place}")
            rows = wrapped(printable(statement(obligation)), self._style().width, 2)
            print("\n  ".join(rows))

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
