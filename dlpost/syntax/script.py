"""Reads whole scripts, with the files that they include, before any of them runs."""

from __future__ import annotations

import re
from contextlib import suppress
from functools import cache
from pathlib import Path

from lark import Token

from dlpost.errors import Beyond, InputError
from dlpost.syntax import limits
from dlpost.syntax.formats import format_of
from dlpost.syntax.grammars import Fault
from dlpost.syntax.items import Deferred, Definitions, Item, Lineage, Statement
from dlpost.syntax.parse import may_be_variable, parse_statement
from dlpost.syntax.semantics.statement import StatementReader
from dlpost.syntax.source import Source
from dlpost.syntax.tokens import statements, unquoted

_MOST_EDITS, _LONGEST_CORRECTED = 60, 4000
# Stand-ins for a model that is unsupported, so that the statements which use it can be read.
_MODEL_NAMES = ("Model", "Symbolic", "Start", "Values", "Rates", "Nonnegative")
_NO_MODEL = "".join(f"let {name} := true\n" for name in _MODEL_NAMES)
_MODEL_QUERIES = """\
laws "conservation" [Model] degree 1
check "nonnegative" Start -> [Model] Nonnegative
"""


class Script:
    """The queries of some text, and the definitions that hold after it."""

    def __init__(self, definitions: Definitions | None = None) -> None:
        self.definitions = dict(definitions or {})
        self.items: list[Item] = []
        self.statements: list[Statement] = []
        self._including: list[Path] = []
        self._files = self._characters = self._includes = 0
        # What the statements of the model that is being read pass on.
        self._origin = Lineage()

    def add_file(self, path: Path, name: str | None = None) -> None:
        self.add_source(Source.read(path, name), path)

    def add_source(self, source: Source, path: Path | None = None) -> None:
        """Add a script, an archive or a model, whichever it is."""
        if not source.text.strip():
            raise InputError("the file is empty", file=source.name)
        self._including.append(path.resolve() if path else Path())
        self._files, self._characters = self._files + 1, self._characters + len(source.text)
        if (language := format_of(source, path.suffix if path else "")) == "sbml":
            self._add_model(source)
        else:
            self.add(source, path.parent if path else Path(), language == "kyx")
        self._including.pop()

    def _add_model(self, source: Source) -> None:
        from dlpost.syntax.sbml import SYMBOLIC_PART, as_script

        with_queries, obstacle = self._includes == 0, None
        try:
            script = as_script(source, with_queries)
        except Beyond as beyond:
            obstacle = beyond.reason
            script = Source(_NO_MODEL + _MODEL_QUERIES * with_queries, source.name)
        # The model's names are its own, whatever has been defined so far.
        first, _, rest = script.text.partition(SYMBOLIC_PART)
        model = Script()
        model._add_converted(first, source.name, obstacle)
        self.items += model.items
        self.statements += model.statements
        self.definitions |= model.definitions

        # Most of a large model's text, and most queries never use it.
        @cache
        def symbolic() -> Definitions:
            (whole := Script(model.definitions))._add_converted(rest, source.name)
            return whole.definitions

        for text in re.split(r"\n(?=let )", rest)[1:]:
            deferred = Deferred(text.split(maxsplit=2)[1], symbolic)
            self.statements.append(Statement(text.rstrip(), None, deferred))
            self.definitions[deferred.name] = deferred

    def _add_converted(self, text: str, name: str, obstacle: str | None = None) -> None:
        self._origin = Lineage((re.findall(r"^// note: (.*)", text, re.M),), obstacle)
        try:
            self.add(Source(text, name))
        except InputError as error:
            # Its line is not one of the user's file.
            raise InputError(f"converted to .dl, {error.message}", file=name) from None

    def add(self, source: Source, folder: Path = Path(), is_archive: bool = False) -> None:
        if is_archive:
            from dlpost.syntax.kyx.archive import read_archive

            entries = read_archive(source)
            self.items += entries
            self.statements += [Statement(item.text, item) for item in entries]
            return
        tokens: list[Token] = []
        try:
            for tokens in statements(source.text):
                self._statement(tokens, source, folder)
        except Fault as fault:
            error = source.error(fault.offset, fault.message, fault.advice)
            if fault.fixes:
                start, end = tokens[0].start_pos or 0, tokens[-1].end_pos
                error.correction = self._corrected(source.text[start:end], start, fault)
            raise error from None

    def _statement(self, tokens: list[Token], source: Source, folder: Path) -> None:
        def add(as_variable: bool) -> None:
            tree = parse_statement(tokens, as_variable)
            if tree.data == "include":
                self._include(tree.children[1], folder)
                return
            reader = StatementReader(tree, tokens, source, self.definitions, self._origin)
            self.statements.append(statement := reader.statement())
            if statement.item:
                self.items.append(statement.item)
                reader.hand_over_notes()
            if statement.definition:
                self.definitions[statement.definition.name] = statement.definition

        if may_be_variable(tokens):
            with suppress(Fault):
                add(as_variable=True)
                return
        add(as_variable=False)

    def _corrected(self, text: str, offset: int, fault: Fault) -> str | None:
        """The statement with this fault and the next ones mended, if it then reads."""
        pending = [fix.applied(text, offset) for fix in reversed(fault.fixes)]
        for _ in range(_MOST_EDITS if len(text) <= _LONGEST_CORRECTED else 0):
            if not pending:
                break
            source = Source(pending.pop(), "")
            try:
                if len(found := list(statements(source.text))) == 1:
                    if (tree := parse_statement(found[0])).data != "include":
                        StatementReader(tree, found[0], source, self.definitions).statement()
                    return source.text
            except Fault as next_fault:
                pending += [fix.applied(source.text, 0) for fix in reversed(next_fault.fixes)]
        return None

    def _include(self, token: Token, folder: Path) -> None:
        written = unquoted(token)
        if "\0" in written:
            raise Fault(token, "this is not a file name")
        path = folder / written.replace("\\", "/")
        try:
            resolved, is_file = path.resolve(), path.is_file()
        except (OSError, RuntimeError, ValueError) as error:
            raise Fault(token, f"`{written}` cannot be read: {error}") from None
        if resolved in self._including:
            cycle = " -> ".join(
                p.name for p in [*self._including[self._including.index(resolved) :], resolved]
            )
            raise Fault(
                token, f"include cycle: {cycle}", "move the shared part to a file of its own"
            )
        if len(self._including) >= limits.INCLUDE_DEPTH or self._files >= limits.INCLUDED_FILES:
            limit = f"{limits.INCLUDE_DEPTH} levels and {limits.INCLUDED_FILES:,} files"
            raise Fault(token, f"this is past the include limit of {limit}")
        if self._characters > limits.FILE_BYTES:
            raise Fault(token, "the included files together are past the file size limit")
        if not is_file:
            cause = "is a folder, not a file" if path.is_dir() else "does not exist"
            raise Fault(token, f"`{path}` {cause}", "the path is relative to the including file")
        self._includes += 1
        self.add_file(path)
        self._includes -= 1
