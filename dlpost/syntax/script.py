"""Reads whole scripts, with the files that they include, before any of them runs."""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path

from lark import Token, Tree

from dlpost.errors import Beyond, InputError
from dlpost.logic import term as t
from dlpost.logic.claim import TRUE
from dlpost.logic.discovery import table_for
from dlpost.logic.query import Query, Unsupported
from dlpost.logic.symbols import term_of
from dlpost.logic.translation import Translation
from dlpost.syntax import limits
from dlpost.syntax.expressions import Function, Reader, Value, names_of, sort_of
from dlpost.syntax.formats import format_of
from dlpost.syntax.grammars import Fault, Node, tokens_of
from dlpost.syntax.items import Computed, Definition, Definitions, Item, Statement
from dlpost.syntax.parse import may_be_variable, parse_statement
from dlpost.syntax.queries import QueryReader, kind_of
from dlpost.syntax.sizes import Size, check_size
from dlpost.syntax.source import Source
from dlpost.syntax.tokens import statements, unquoted

# Stand-ins for a model that is unsupported, so that the statements which use it can be read.
_MODEL_NAMES = ("Model", "Symbolic", "Start", "Values", "Rates", "Nonnegative")
_NO_MODEL = "".join(f"let {name} := true\n" for name in _MODEL_NAMES)
_MODEL_QUERIES = """\
laws "conservation" [Model] degree 1
check "nonnegative" Start -> [Model] Nonnegative
"""


@contextmanager
def located(source: Source) -> Iterator[None]:
    try:
        yield
    except Fault as fault:
        raise source.error(fault.offset, fault.message, fault.advice) from None


class Script:
    """The queries of some text, and the definitions that hold after it."""

    def __init__(self, definitions: Definitions | None = None) -> None:
        self.definitions = dict(definitions or {})
        self.items: list[Item] = []
        self.statements: list[Statement] = []
        self._including: list[Path] = []
        self._files = self._characters = self._includes = 0
        # The notes on the model that is being read, and what makes it unsupported.
        self._origin: tuple[list[str], str | None] = [], None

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
        from dlpost.syntax.sbml import as_script

        with_queries, obstacle = self._includes == 0, None
        try:
            script = as_script(source, with_queries)
        except Beyond as beyond:
            obstacle = beyond.reason
            script = Source(_NO_MODEL + _MODEL_QUERIES * with_queries, source.name)
        self._origin = re.findall(r"^// note: (.*)", script.text, re.M), obstacle
        self.add(script)
        self._origin = [], None

    def add(self, source: Source, folder: Path = Path(), is_archive: bool = False) -> None:
        if is_archive:
            from dlpost.syntax.kyx.archive import read_archive

            entries = read_archive(source)
            self.items += entries
            self.statements += [Statement(item.text, item) for item in entries]
            return
        with located(source):
            for tokens in statements(source.text):
                text = source.text[tokens[0].start_pos : tokens[-1].end_pos]
                line = source.line_at(tokens[0].start_pos or 0)
                if may_be_variable(tokens):
                    with suppress(Fault, InputError):
                        self._statement(parse_statement(tokens, True), source, text, line)
                        continue
                tree = parse_statement(tokens)
                if tree.data == "include":
                    self._include(tree.children[1], folder)
                else:
                    self._statement(tree, source, text, line)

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

    def _statement(self, tree: Node, source: Source, text: str, line: int) -> None:
        name = str(tree.children[1]) if tree.data == "let" else None
        node = tree.children[-1] if name else tree if tree.data == "bare" else tree.children[0]
        listed = tree.children[2].children if name and len(tree.children) == 5 else None
        words = {str(token) for token in tokens_of(node) if token.type == "NAME"} - set(
            listed or ()
        )
        used = {word: self.definitions[word] for word in words if word in self.definitions}
        needs = frozenset[Computed]().union(*(definition.needs for definition in used.values()))
        notes = {id(n): n for d in used.values() for n in d.notes} | {
            id(n): n for n in self._origin[:1]
        }
        obstacle = next((d.obstacle for d in used.values() if d.obstacle), self._origin[1])
        warnings: list[str] = []

        def reader() -> Reader:
            return Reader({key: definition.value for key, definition in used.items()}, source)

        def evaluate() -> Value:
            if obstacle:
                return TRUE
            with located(source):
                return _defined(reader(), node, listed, text)

        def read() -> tuple[Query, list[str]]:
            if obstacle:
                return Query(Unsupported(obstacle)), []
            with located(source):
                queries = QueryReader(node, reader())
                return queries.query(), warnings + queries.warnings

        if name in ("true", "false"):
            raise Fault(tree.children[1], f"`{name}` cannot be redefined", "choose another name")
        if name and node.data != "query":
            self.definitions[name] = definition = Definition(name, evaluate, needs)
            definition.notes, definition.obstacle = [n for n in notes.values() if n], obstacle
            self.statements.append(Statement(text, None, self.definitions[name]))
            return
        if name and (
            listed is not None or kind_of(node) not in ("post", "pre", "simplify", "groebner")
        ):
            raise Fault(
                node,
                f"`{kind_of(node)}` computes no set to name",
                "`let` takes `post`, `pre` or `simplify`",
            )
        for pending in notes.values():
            warnings += pending
            pending.clear()
        checked = read()
        strings = (c for c in node.children if not isinstance(c, Tree) and c.type == "STRING")
        label = next(map(unquoted, strings), None)
        item = Item(
            kind_of(node), label, source.name, line, text, read if needs else lambda: checked, needs
        )
        if name:
            item.gives = Computed(name)
            self.definitions[name] = Definition.of(item.gives)
        self.items.append(item)
        self.statements.append(Statement(text, item, self.definitions[name] if name else None))


def _defined(reader: Reader, node: Node, listed: list[Token] | None, text: str) -> Value:
    parameters = tuple(map(str, listed or ()))
    if listed and len(set(parameters)) < len(parameters):
        raise Fault(listed[-1], "two parameters have the same name")
    # A number is no name, so no binder in the body objects to it.
    stand_ins = dict.fromkeys(parameters, t.Call("pi", ()))
    value = replace(reader, arguments=stand_ins).value(node)
    if isinstance(value, t.Term):
        value = _compact(value, reader.sizes.of(value, node))
    elif not isinstance(value, Function):
        check_size(value, node)
    if listed is None:
        return value
    sort, names = sort_of(value), names_of(value)
    return Function(parameters, node, reader.named, reader.source, sort, names, text)


def _compact(term: t.Term, size: Size) -> t.Term:
    """A polynomial that a long chain of definitions has built is multiplied out."""
    if size.depth < limits.NESTING // 2 and size.nodes < 50 * size.terms * (1 + size.degree) + 2000:
        return term
    names = t.variables(term)
    table = table_for([term], names)
    value = Translation(table, names).value(term)
    return term if value.conditions else term_of(value.poly, table.meanings)
