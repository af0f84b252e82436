"""One `.dl` statement, read with the definitions that hold before it."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import reduce
from operator import or_
from typing import TypeVar

from lark import Token, Tree

from dlpost.errors import Beyond
from dlpost.logic import claim as c
from dlpost.logic import term as t
from dlpost.logic.functions import BUILT_IN
from dlpost.logic.names import PRIME, look
from dlpost.logic.query import Query, Unsupported
from dlpost.syntax import limits
from dlpost.syntax.grammars import Fault, Node, subtrees, tokens_of
from dlpost.syntax.items import Computed, Definition, Definitions, Item, Lemma, Lineage, Statement
from dlpost.syntax.semantics.expansion import expanded
from dlpost.syntax.semantics.expressions import Reader
from dlpost.syntax.semantics.queries import QueryReader, kind_of, parts_of
from dlpost.syntax.semantics.sizes import Size, check_names, check_size
from dlpost.syntax.semantics.values import Function, Value, names_of, sort_of
from dlpost.syntax.source import Source
from dlpost.syntax.tokens import WEAK_WORDS, unquoted

_Read = TypeVar("_Read")
_NO_LINEAGE = Lineage()
_SETS = ("post", "pre", "region", "simplify", "groebner")


class StatementReader:
    def __init__(
        self,
        tree: Node,
        tokens: list[Token],
        source: Source,
        definitions: Definitions,
    ) -> None:
        self._source, self._definitions = source, definitions
        self._start = tokens[0].start_pos or 0
        self._text = source.text[self._start : tokens[-1].end_pos]
        self._name: Token | None = tree.children[1] if tree.data in ("let", "lemma") else None
        self._node: Node = tree if tree.data in ("bare", "lemma") else tree.children[-1]
        has_parameters = tree.data == "let" and len(tree.children) == 5
        self._parameters: list[Token] | None = tree.children[2].children if has_parameters else None
        tokens = list(tokens_of(self._node))[2 if tree.data == "lemma" else 0 :]
        words = [token for token in tokens if token.type == "NAME"]
        self._words = {token.value: token for token in reversed(words)}
        for parameter in self._parameters or ():
            self._words.pop(parameter.value, None)
        check_names(self._words, self._node)
        self._used = {word: definitions[word] for word in self._words if word in definitions}
        self._lemmas = {word: d.lemma for word, d in self._used.items() if d.lemma}
        self._needs = frozenset[Computed]().union(*(d.needs for d in self._used.values()))
        self._lineage = reduce(or_, (d.lineage for d in self._used.values()), _NO_LINEAGE)
        if primed := [word for word, token in self._words.items() if self._has_prime(token)]:
            self._lineage |= Lineage(primed=frozenset(primed))
        self._warnings: list[str] = []
        self._size: Size | None = None

    def _has_prime(self, token: Token) -> bool:
        return token[-1] == PRIME != self._source.text[(token.end_pos or 0) - 1]

    def statement(self) -> Statement:
        """Raises Fault. What is read later, once the sets in it are known, raises InputError."""
        name, node = self._name, self._node
        for error in filter(None, (definition.error for definition in self._used.values())):
            raise error
        for word in (name, *(self._parameters or ())) if name else ():
            if word in ("true", "false") or (
                word == name == "old" and self._parameters is not None
            ):
                raise Fault(word, f"`{word}` cannot be redefined", "choose another name")
        if name and node.data not in ("query", "lemma"):
            self._lineage |= Lineage(notes=([*self._misread()],))
            return Statement(self._text, None, self._definition(str(name)))
        kind, is_lemma = kind_of(node), node.data == "lemma"
        is_set = self._parameters is None and kind in _SETS
        if name and not is_set and not is_lemma:
            advice = "`let` takes `post`, `pre`, `region` or `simplify`"
            raise Fault(node, f"`{kind}` computes no set to name", advice)
        self._refuse_lookalikes()
        self._warnings += [*self._outdated(), *self._misread()]
        (query, warnings), is_early = self._query(), self._needs or self._lemmas

        def read() -> tuple[Query, list[str]]:
            final, own = self._located(self._query) if is_early else (query, warnings)
            return final, self._warnings + own

        strings = (p for p in node.children if not isinstance(p, Tree) and p.type == "STRING")
        label, line = next(map(unquoted, strings), None), self._source.line_at(self._start)
        item = Item(kind, label, self._source.name, line, self._text, read, self._needs)
        item.lemmas = tuple(self._lemmas.values())
        if not name:
            return Statement(self._text, item)
        if is_lemma:
            definition = self._definition(str(name))
            item.label, item.proves = str(name), Lemma(is_stated=True)
            definition.lemma = item.proves
            return Statement(self._text, item, definition)
        item.gives = Computed(str(name))
        return Statement(self._text, item, Definition.of(item.gives))

    def hand_over_notes(self) -> None:
        """The notes on a model go to the first query that uses it."""
        for notes in self._lineage.notes:
            self._warnings += notes
            notes.clear()

    def _located(self, read: Callable[[], _Read]) -> _Read:
        try:
            return read()
        except Fault as fault:
            raise self._source.error(fault.offset, fault.message, fault.advice) from None

    def _reader(self) -> Reader:
        named = {word: definition.value for word, definition in self._used.items()}
        reader = Reader(named, self._source, self._definitions)
        for definition in self._used.values():
            if definition.size and isinstance(definition.value, t.Term):
                reader.sizes.remember(definition.value, definition.size)
        return reader

    def _definition(self, name: str) -> Definition:
        try:
            first: list[Value] = [c.TRUE if self._lineage.obstacle else self._value()]
        except Beyond as beyond:
            first, self._lineage = [c.TRUE], self._lineage | Lineage(obstacle=beyond.reason)
        is_fixed = self._lineage.obstacle is not None

        def evaluate() -> Value:
            return first.pop() if first else c.TRUE if is_fixed else self._located(self._value)

        definition = Definition(name, evaluate, self._needs)
        definition.lineage, definition.used = self._lineage, self._used
        definition.size = None if self._needs else self._size
        return definition

    def _value(self) -> Value:
        reader, node, listed = self._reader(), self._node, self._parameters
        node = subtrees(node)[0] if node.data == "lemma" else node
        parameters = tuple(map(str, listed or ()))
        if listed and len(set(parameters)) < len(parameters):
            raise Fault(listed[-1], "two parameters have the same name")
        if listed is not None and self._name in self._words and self._name not in self._used:
            called = self._words[str(self._name)]
            if self._source.text.startswith("(", called.end_pos) and called not in BUILT_IN:
                raise Fault(called, f"`{called}` is defined in terms of itself")
        # A number is no name, so no binder in the body objects to it.
        stand_ins = dict.fromkeys(parameters, t.Call("pi", ()))
        value = replace(reader, arguments=stand_ins).value(node)
        if isinstance(value, t.Term):
            if is_unwieldy(reader.sizes.of(value, node), len(self._text)):
                value = expanded(value)
            self._size = reader.sizes.of(value, node)
        elif not isinstance(value, Function):
            check_size(value, node)
        if listed is None:
            return value
        if isinstance(value, c.Program):
            advice = "leave them out, and assign their values before the program runs"
            raise Fault(self._name or node, "a program cannot have parameters", advice)
        sort, names = sort_of(value), names_of(value)
        return Function(parameters, node, reader.named, self._source, sort, names, self._text)

    def _query(self) -> tuple[Query, list[str]]:
        if self._lineage.obstacle:
            return Query(Unsupported(self._lineage.obstacle)), []
        queries = QueryReader(self._node, self._reader(), self._lemmas)
        try:
            query = queries.query()
        except Beyond as beyond:
            return Query(Unsupported(beyond.reason)), []
        if self._lineage.primed:
            self._check_primes(parts_of(query.task))
        return query, queries.warnings

    def _check_primes(self, parts: list[c.Node]) -> None:
        """`x'` is a variable only where every equation for `x` is of higher order."""
        rows = [row for s in c.nodes(*parts) if isinstance(s, c.System) for row in s.equations]
        ghosts = {row[0] + PRIME for s in c.nodes(*parts) for row in getattr(s, "ghosts", ())}
        for name in sorted(self._lineage.primed - (ghosts - c.names_in(*parts))):
            rates = {rate for evolving, rate in rows if evolving == name[:-1]}
            if rates != {t.Variable(name)} and (name in self._words or name in c.names_in(*parts)):
                written = name.replace(PRIME, "'")
                advice = (
                    f"`{written}` is a variable only beside an equation `{{{written}' = ...}}`; "
                    "otherwise write out its right-hand side"
                )
                raise Fault(self._words.get(name, self._node), "a prime cannot stand here", advice)

    def _refuse_lookalikes(self) -> None:
        names = set(self._words).union(*(d.names for d in self._used.values()))
        if "".join([*names, *self._definitions]).isascii():
            return
        seen = {look(name): name for name in self._definitions}
        for name in sorted(names):
            if (twin := seen.setdefault(look(name), name)) != name:
                odd, plain = sorted((name, twin), key=str.isascii)
                codes = " ".join(f"U+{ord(c):04X}" for c in odd if c not in plain)
                message = f"`{plain}` and `{odd}` ({codes}) look alike, but are two names"
                where = self._words.get(odd) or self._words.get(plain) or self._node
                raise Fault(where, message, "spell them alike, or rename one")

    def _misread(self) -> Iterator[str]:
        """`converges -1 < x -> [F] x = 0` subtracts 1 from a variable."""
        first, *rest = tokens_of(self._node)
        kinds = [token.type for token in rest]
        words = ("region",) if self._name else WEAK_WORDS
        is_like = kinds[:1] in (["MINUS"], ["PLUS"]) and "LBRACKET" in kinds
        if (
            is_like
            and first.type == "NAME"
            and first in words
            and first not in (*rest, *self._used)
        ):
            result = f"`{self._name}` is no computed set" if self._name else "this is a `check`"
            yield (
                f"`{first}` is read as a variable, so {result}; for the statement, "
                "put the precondition in parentheses, or a label before it"
            )

    def _outdated(self) -> Iterator[str]:
        """Definitions that were read before a name in them got its present meaning."""
        for word, definition in sorted(self._used.items()):
            for name in sorted(
                self._definitions.keys() & (definition.names | definition.used.keys())
            ):
                now, then = self._definitions[name], definition.used.get(name)
                if name == word or now is then or not isinstance(now.value, t.Term):
                    continue
                if name in definition.names and name not in now.names:
                    state = "is a free variable"
                elif then and then.value != now.value:
                    state = "has its earlier value"
                else:
                    continue
                yield (
                    f"`{name}` {state} inside `{word}`, which was defined before `let {name}`; "
                    f"define `{word}` after it"
                )


def is_unwieldy(size: Size, length: int) -> bool:
    """Whether a long chain of definitions has built a tree that is far larger than its sum."""
    is_deep = size.depth >= limits.NESTING // 2
    return is_deep or size.nodes >= 20 * (size.terms * (1 + size.degree) + length)
