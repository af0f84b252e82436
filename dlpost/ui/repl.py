"""The terminal side of the REPL."""

from __future__ import annotations

import os
import sys

from platformdirs import user_state_path
from prompt_toolkit import PromptSession
from prompt_toolkit.auto_suggest import AutoSuggestFromHistory
from prompt_toolkit.filters import is_searching
from prompt_toolkit.history import FileHistory, History, InMemoryHistory
from prompt_toolkit.key_binding import KeyBindings, KeyPressEvent
from prompt_toolkit.output import ColorDepth
from prompt_toolkit.styles import Style

import dlpost
from dlpost.session.runner import Settings
from dlpost.session.worker import POOL
from dlpost.syntax.parse import is_unfinished
from dlpost.ui.commands import Commands
from dlpost.ui.editing import COLOURS, Completions, Highlighter
from dlpost.ui.terminal import wants_colour


def repl(settings: Settings) -> int:
    commands = Commands(settings, _confirm)
    colour = wants_colour(sys.stdout)
    session: PromptSession[str] = PromptSession(
        lambda: commands.prompt,
        multiline=True,
        prompt_continuation="... ",
        history=_history(),
        auto_suggest=AutoSuggestFromHistory(),
        lexer=Highlighter(commands.dispatcher) if colour else None,
        completer=Completions(commands.dispatcher),
        complete_while_typing=False,
        key_bindings=_keys(),
        style=Style.from_dict(COLOURS),
        color_depth=None if colour else ColorDepth.MONOCHROME,
    )
    print(f"dlpost {dlpost.__version__}. Type help for examples, quit to leave.")
    while not commands.finished:
        offered, commands.correction = commands.correction, ""
        try:
            commands.handle(session.prompt(default=offered))
            POOL.warm_up()
        except KeyboardInterrupt:
            continue
        except EOFError:
            break
    return 0


def _keys() -> KeyBindings:
    keys = KeyBindings()

    @keys.add("enter", filter=~is_searching)
    def submit_or_continue(event: KeyPressEvent) -> None:
        buffer = event.current_buffer
        if buffer.complete_state and buffer.complete_state.current_completion:
            buffer.complete_state = None
        elif needs_more(buffer.text):
            buffer.insert_text("\n")
        else:
            buffer.validate_and_handle()

    @keys.add("escape", "enter")
    def add_line(event: KeyPressEvent) -> None:
        event.current_buffer.insert_text("\n")

    return keys


def needs_more(text: str) -> bool:
    """Two empty lines submit anything, so that a stray bracket is no trap."""
    return not text.lstrip().startswith(":") and not text.endswith("\n\n") and is_unfinished(text)


def _history() -> History:
    try:
        path = user_state_path("dlpost", ensure_exists=True) / "history"
        path.touch(mode=0o600)
    except OSError:
        return InMemoryHistory()
    return FileHistory(path) if os.access(path, os.R_OK | os.W_OK) else InMemoryHistory()


def _confirm(question: str) -> bool:
    try:
        return PromptSession[str](f"{question} [y/N] ").prompt().strip().lower() in ("y", "yes")
    except EOFError:
        return False
