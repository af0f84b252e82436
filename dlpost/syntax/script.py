"""Reads whole scripts, with the files that they include, before any of them runs."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from lark import Token

from dlpost.errors import Beyond, InputError
from dlpost.logic.term import ARITIES
from dlpost.syntax import limits
from dlpost.syntax.formats import format_of
from dlpost.syntax.grammars import Fault
from dlpost.syntax.items import Definitions, Item, Statement
from dlpost.syntax.parse import may_be_variable, parse_statement
from dlpost.syntax.semantics.statement import StatementReader
from dlpost.syntax.source import Source
from dlpost.syntax.tokens import quoted, statements, unquoted

_MOST_EDITS, _LONGEST_CORRECTED = 60, 4000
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
        from dlpost.syntax.sbml import converted, stand_ins

        try:
            model = converted(source)
        except Beyond as beyond:
            added = stand_ins(beyond.reason)
        else:
            added, hidden = model.statements, sorted(model.variables & self.definitions.keys())
            model.notes += [f"`{name}` is now the model's, not the earlier one" for name in hidden]
            if hidden or self.definitions.keys() & ARITIES:
                # Its text would mean something else here, so a saved session must name the file.
                text = f"include {quoted(self._including[-1].as_posix())}"
                added = [replace(statement, text="") for statement in added]
                added.insert(0, Statement(text))
            added[0] = replace(added[0], frees=frozenset(model.variables))
        for statement in added:
            statement.enter(self.definitions)
        self.statements += added
        if not self._includes:
            self.add(Source(_MODEL_QUERIES, source.name))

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
        except MemoryError:
            self.definitions.clear()
            self.statements.clear()
            offset = (tokens[0].start_pos or 0) if tokens else 0
            raise source.error(offset, "memory ran out while this was read") from None

    def _statement(self, tokens: list[Token], source: Source, folder: Path) -> None:
        def add(as_variable: bool) -> None:
            tree = parse_statement(tokens, as_variable)
            if tree.data == "include":
                self._include(tree.children[1], folder)
                return
            reader = StatementReader(tree, tokens, source, self.definitions)
            self.statements.append(statement := reader.statement())
            if statement.item:
                self.items.append(statement.item)
                reader.hand_over_notes()
            statement.enter(self.definitions)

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
