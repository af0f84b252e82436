"""Highlighting and completion. Both must put up with half-typed input."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Iterator

from prompt_toolkit.completion import CompleteEvent, Completer, Completion, PathCompleter
from prompt_toolkit.document import Document
from prompt_toolkit.formatted_text import StyleAndTextTuples
from prompt_toolkit.lexers import Lexer

from dlpost.logic.claim import Program
from dlpost.logic.functions import BUILT_IN
from dlpost.session.dispatcher import Dispatcher
from dlpost.syntax.semantics.values import names_of, sort_of
from dlpost.syntax.tokens import KEYWORDS
from dlpost.ui.commands import SWITCHES
from dlpost.ui.help import COMMANDS, STATEMENTS

COLOURS = {
    "keyword": "ansiblue bold",
    "command": "ansimagenta bold",
    "defined": "ansicyan",
    "function": "ansiblue",
    "number": "ansigreen",
    "string": "ansiyellow",
    "comment": "ansibrightblack italic",
    "operator": "bold",
}
_ANNOTATIONS = {
    "invariant": "of a loop or a system",
    "assert": "what holds here",
    "value": "what to choose, or how long to run",
    "variant": "what falls until the goal",
    "ghost": "a new variable of a system",
}
_PIECE = re.compile(
    r"(?P<comment>//.*|#.*|/\*.*?(?:\*/|$))|(?P<string>\"[^\"]*\"?)|(?P<command>^\s*:\w+)"
    rf"|(?P<keyword>@(?:{'|'.join(_ANNOTATIONS)})\b|\\(?:forall|exists)\b|[∀∃])"
    r"|(?P<word>[^\W\d][\w\u0300-\u036f]*)|(?P<number>\d[\d.]*)"
    r"|(?P<operator><?->|:=|\+\+|[\[\]{}&|→↔∧∨∪;?])|."
)
_LAST_WORD = re.compile(r"(?<!\w)(?:[^\W\d]\w*)?$")


class Highlighter(Lexer):
    def __init__(self, dispatcher: Dispatcher) -> None:
        self._dispatcher = dispatcher

    def lex_document(self, document: Document) -> Callable[[int], StyleAndTextTuples]:
        def pieces(number: int) -> StyleAndTextTuples:
            return [
                (self._style(match), match[0]) for match in _PIECE.finditer(document.lines[number])
            ]

        return pieces

    def _style(self, match: re.Match[str]) -> str:
        kind = match.lastgroup
        if kind == "word":
            is_called = match.string.startswith("(", match.end())
            if match[0] in self._dispatcher.definitions:
                kind = "defined"
            elif is_called and match[0] in BUILT_IN:
                kind = "function"
            else:
                kind = "keyword" if match[0] in KEYWORDS else None
        return f"class:{kind}" if kind else ""


class Completions(Completer):
    def __init__(self, dispatcher: Dispatcher) -> None:
        self._dispatcher = dispatcher

    def get_completions(self, document: Document, event: CompleteEvent) -> Iterator[Completion]:
        line = document.current_line_before_cursor.lstrip()
        command, space, argument = line[1:].partition(" ") if line.startswith(":") else ("", "", "")
        if (space and command in ("load", "save", "certificate")) or re.fullmatch(
            r'include\s+"[^"]*', line
        ):
            typed = argument.lstrip(' "') if command else line.partition('"')[2]
            yield from PathCompleter(expanduser=True).get_completions(Document(typed), event)
            return
        word = match[0] if (match := _LAST_WORD.search(line[-200:])) else None
        if word is None or not (
            word or event.completion_requested or line == ":" or line.endswith("@")
        ):
            return
        for text, meaning in dict(self._options(line, command, bool(space), document.text)).items():
            if text.startswith(word) and text != word:
                yield Completion(text, -len(word), display_meta=meaning)

    def _options(
        self, line: str, command: str, in_argument: bool, text: str
    ) -> Iterable[tuple[str, str]]:
        if line.startswith(":") and not in_argument:
            return [(name, summary) for name, (_, summary) in COMMANDS.items()]
        if re.search(r"@\w*$", line):
            return [(f"{word}(", meaning) for word, meaning in _ANNOTATIONS.items()]
        if command == "help":
            return [(name, "") for name in (*STATEMENTS, *COMMANDS)]
        if command == "set":
            return [(name, "") for name in ("timeout", "memory", *SWITCHES, "on", "off")]
        values = {
            name: definition.value for name, definition in self._dispatcher.definitions.items()
        }
        systems = [value for value in values.values() if isinstance(value, Program)]
        known = {symbol for system in systems for symbol in names_of(system)}
        variables = [
            (name, "variable")
            for name in sorted(known | set(re.findall(r"([^\W\d]\w*)(?:'|\s*:=)", text)))
        ]
        if command and command != "try":
            return variables
        lemmas = {name for name, own in self._dispatcher.definitions.items() if own.lemma}
        defined = [(x, "lemma" if x in lemmas else sort_of(value)) for x, value in values.items()]
        if command or re.search(r"\busing\b", text):
            defined.append(("cases(", "split the starts"))
        if re.search(r"\bexpect\b", text):
            defined += [(word, "expectation") for word in ("asymptotic", "global", "contains(")]
        functions = [(f"{name}({')' * (name == 'pi')}", "function") for name in BUILT_IN]
        return [*defined, *variables, *((word, "keyword") for word in KEYWORDS), *functions]
