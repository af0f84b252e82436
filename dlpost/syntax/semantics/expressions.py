"""The meaning of `.dl` formulas and programs."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from typing import cast

from lark import Token

from dlpost.errors import Beyond
from dlpost.logic import claim as c
from dlpost.logic import term as t
from dlpost.logic.names import PRIME, fresh
from dlpost.logic.rewriting import STEPS
from dlpost.syntax import limits
from dlpost.syntax.advice.ambiguity import refuse_ambiguous_box
from dlpost.syntax.grammars import Fault, Node, subtrees, tokens_of, too_deep
from dlpost.syntax.semantics.sizes import check_size
from dlpost.syntax.semantics.terms import TermReader
from dlpost.syntax.semantics.values import Value, names_of, sort_of


class Reader(TermReader):
    """Reads the expressions of one statement."""

    def formula(self, node: Node) -> c.Formula:
        if isinstance(value := self.value(node), c.Formula):
            return value
        advice = "compare it with something, as in `... = 0`"
        if isinstance(value, c.Program):
            advice = "put it in a box: `[F] postcondition`"
        elif node.data == "name" and node.children[0] not in self.named:
            advice = f"`{node.children[0]}` has no definition; give it one with `let`, or {advice}"
        raise Fault(node, f"a formula is needed here, not a {sort_of(value)}", advice)

    def program(self, node: Node) -> c.Program:
        if isinstance(value := self.value(node), c.Program):
            return value
        name = node.children[0]
        if name in self.defined or name in self.arguments or name in self._bound:
            advice = f"name a program first: `let {self._unused('F')} := {{x' = ...}}`"
            raise Fault(node, f"`{name}` is a {sort_of(value)}, not a system or a program", advice)
        advice = f"define a system or a program first: `let {name} := {{x' = ...}}`"
        raise Fault(node, f"`{name}` is not defined", advice)

    def system(self, node: Node) -> c.System:
        if isinstance(value := self.program(node), c.System):
            return value
        raise Fault(node, "one system is needed here, not a program", "write `{x' = ...}`")

    # Formulas

    def _truth(self, node: Node) -> Value:
        return c.TRUE if node.children[0] == "true" else c.FALSE

    def _comparison(self, node: Node) -> Value:
        sides = [self.term(side) for side in node.children[::2]]
        return c.all_of(
            c.Compare(sides[i], cast(c.Operator, str(operator)), sides[i + 1], chained=i > 0)
            for i, operator in enumerate(node.children[1::2])
        )

    def _negation(self, node: Node) -> Value:
        return c.Not(self.formula(node.children[1]))

    def _conjunction(self, node: Node) -> Value:
        refuse_ambiguous_box(node, self.source.text)
        parts = [self.formula(part) for part in node.children[::2]]
        size = sum(len(part.parts) if isinstance(part, c.And | c.Or) else 1 for part in parts)
        if size > limits.FORMULA_SIZE:
            check_size(c.And(tuple(parts)), node)
        return c.all_of(parts) if node.data == "conjunction" else c.any_of(parts)

    _disjunction = _conjunction

    def _implies(self, node: Node) -> Value:
        refuse_ambiguous_box(node, self.source.text)
        return c.Implies(self.formula(node.children[0]), self.formula(node.children[2]))

    def _iff(self, node: Node) -> Value:
        refuse_ambiguous_box(node, self.source.text)
        return c.Iff(self.formula(node.children[0]), self.formula(node.children[2]))

    def _quantified(self, node: Node) -> Value:
        word, *listed, body = node.children
        names = [part for part in listed if isinstance(part, Token)]
        notes = self._notes(listed[len(names) :], "a quantifier", "@value")["@value"]
        for note in (note for note in notes if len(subtrees(note)) != len(names)):
            advice = "give several values as `@value(a) @value(b)`"
            raise Fault(note, "`@value` takes one term for each quantified name", advice)
        rows = [[self.term(part) for part in subtrees(note)] for note in notes]
        kind = c.Forall if word in ("forall", "\\forall", "∀") else c.Exists

        def bound(reader: Reader, rest: list[Token]) -> c.Formula:
            if not rest:
                return reader.formula(body)
            variable = self._variable_for(rest[0], node, reader._bound.values())
            values = tuple(row[-len(rest)] for row in rows)
            inner = replace(reader, _bound={**reader._bound, str(rest[0]): variable})
            return self._watch.binder(lambda: kind(variable, bound(inner, rest[1:]), values))

        if len(names) > limits.NESTING:
            raise too_deep(node)
        return bound(self, names)

    def _variable_for(self, name: Token, scope: Node, around: Iterable[str]) -> str:
        """The name itself, unless an argument mentions it: then one that nothing else has."""
        if name in ("true", "false"):
            raise Fault(name, f"`{name}` cannot be quantified", "choose another name")
        if name not in (passed := t.variables(*self.arguments.values())):
            return str(name)
        words = {str(token) for token in tokens_of(scope)}
        mentioned = set[str]().union(*(names_of(self.named[w]) for w in words & self.named.keys()))
        # A definition that mentions the name is meant to fall under the quantifier.
        return (
            str(name) if name in mentioned else fresh(name, {*passed, *words, *mentioned, *around})
        )

    def _box(self, node: Node) -> Value:
        if len(node.children) != 3:
            raise Fault(node, "this box has no postcondition", "write a formula after the `]`")
        _, program, post = node.children
        kind = c.Box if node.data == "box" else c.Diamond
        return self._watch.binder(lambda: kind(self.program(program), self.formula(post)))

    _diamond = _box

    # Programs

    def _line(self, node: Node) -> int:
        return self.source.line_at(next(tokens_of(node)).start_pos or 0)

    def _changeable(self, name: Token, verb: str) -> str:
        if name in self._bound:
            return self._bound[name]
        if name in ("true", "false"):
            raise Fault(name, f"`{name}` cannot {verb}", "choose another name")
        if name in self.arguments or name in self.named:
            cause = "is a parameter" if name in self.arguments else "is defined by `let`"
            raise Fault(name, f"`{name}` {cause}, so it cannot {verb}", "rename one of them")
        return str(name)

    def _program(self, node: Node) -> Value:
        return c.Choice(tuple(map(self.program, node.children)), self._line(node))

    def _sequence(self, node: Node) -> Value:
        return c.Sequence(tuple(map(self.program, node.children)))

    def _braces(self, node: Node) -> Value:
        return self.program(node.children[1])

    def _assignment(self, node: Node) -> Value:
        name, _, value, *notes = node.children
        term = None if isinstance(value, Token) else self.term(value)
        values = self._terms(self._notes(notes, "`:= *`", "@value")["@value"])
        return c.Assign(self._changeable(name, "be assigned"), term, self._line(node), values)

    def _assertion(self, node: Node) -> Value:
        return c.Test(c.TRUE, self._line(node), tuple(map(self.formula, subtrees(node))))

    def _test(self, node: Node) -> Value:
        return c.Test(self.formula(node.children[1]), self._line(node))

    def _conditional(self, node: Node) -> Value:
        _, condition, then, *rest = node.children
        parts = self.formula(condition), self.program(then)
        return c.If(*parts, self.program(rest[0]) if rest else None, self._line(node))

    def _repetition(self, node: Node) -> Value:
        _, condition, body, *notes = node.children
        loop = c.While(self.formula(condition), self.program(body), line=self._line(node))
        return self._annotated(loop, notes)

    def _block(self, node: Node) -> Value:
        braces, *rest = node.children
        star = next((i for i, part in enumerate(rest) if isinstance(part, Token)), len(rest))
        program = self.program(braces)
        if star:
            if not isinstance(program, c.System | c.Loop | c.While):
                raise Fault(rest[0], "a hint belongs to a system or a loop", "put it after the `*`")
            program = self._annotated(program, rest[:star])
        if star == len(rest):
            return program
        return self._annotated(c.Loop(program, line=self._line(node)), rest[star + 1 :])

    def _notes(self, notes: list[Node], owner: str, *words: str) -> dict[str, list[Node]]:
        for word in (note.children[0] for note in notes if note.children[0] not in words):
            advice = f"{owner} takes {', '.join(f'`{own}`' for own in words)}"
            raise Fault(word, f"`{word}` cannot stand here", advice)
        return {word: [note for note in notes if note.children[0] == word] for word in words}

    def _terms(self, notes: list[Node]) -> tuple[t.Term, ...]:
        for note in (note for note in notes if len(subtrees(note)) > 1):
            word = note.children[0]
            raise Fault(note, f"`{word}` takes one term", f"write `{word}(a) {word}(b)`")
        return tuple(self.term(note.children[1]) for note in notes)

    def _annotated(self, owner: c.System | c.Loop | c.While, notes: list[Node]) -> c.Program:
        if isinstance(owner, c.System):
            found = self._notes(notes, "a system", "@invariant", "@variant", "@value", "@ghost")
            values, ghosts = self._terms(found["@value"]), map(self._ghost, found["@ghost"])
            owner = replace(owner, values=owner.values + values, ghosts=(*owner.ghosts, *ghosts))
        else:
            found = self._notes(notes, "a loop", "@invariant", "@variant")
        hints = (self.formula(hint) for note in found["@invariant"] for hint in subtrees(note))
        variants = owner.variants + self._terms(found["@variant"])
        return replace(owner, hints=(*owner.hints, *hints), variants=variants)

    def _ghost(self, note: Node) -> tuple[str, t.Term, t.Term]:
        match [self.formula(part) for part in subtrees(note)]:
            case [c.Compare(t.Variable(y), "=", start), c.Compare(t.Variable(slope), "=", rate)]:
                if slope == y + PRIME:
                    return y, start, rate
        advice = "write `@ghost(y = 1, y' = -x*y)`, with a name that has no definition"
        raise Fault(note, "a ghost takes its start and its equation", advice)

    def _domain(self, node: Node) -> c.Formula:
        check_size(domain := self.formula(node), node)
        if not c.is_plain(domain):
            raise Beyond("a box or a quantifier in a domain")
        return domain

    def _limited(self, node: Node) -> Value:
        system = self.system(node.children[0])
        return replace(system, domain=c.all_of([system.domain, self._domain(node.children[2])]))

    def _system(self, node: Node) -> Value:
        parts, changing = list[c.System](), set[str]()
        *rows, last = subtrees(node)
        has_domain = any(isinstance(part, Token) for part in node.children)
        for row in rows if has_domain else (*rows, last):
            parts.append(part := self._row(row))
            for name in (name for name in part.changing if name in changing):
                raise Fault(row, f"`{name}` has two equations", "keep one, or rename a variable")
            changing.update(part.changing)
        domains = [part.domain for part in parts] + ([self._domain(last)] if has_domain else [])
        joined = {
            kind: tuple(own for part in parts for own in getattr(part, kind))
            for kind in ("equations", "inputs", *STEPS)
        }
        for name, *bounds in joined["inputs"]:
            for moving in sorted(t.variables(*bounds) & changing):
                own = name.replace(PRIME, "'")
                advice = f"give `{own}` constant bounds, and relate it to `{moving}` in the domain"
                raise Fault(node, f"the bounds of `{own}` are not constant", advice)
        stated = [domain for domain in domains if domain is not c.TRUE]
        return c.System(
            domain=c.all_of(stated) if stated else c.TRUE, line=self._line(node), **joined
        )

    def _row(self, row: Node) -> c.System:
        if row.data == "name":
            return self.system(row)
        name = self._changeable(row.children[0], "evolve")
        if row.data == "equation":
            return c.System(((name, self._rate(row)),))
        return c.System(
            (), inputs=((name, self.term(row.children[2]), self.term(row.children[3])),)
        )

    def _rate(self, equation: Node) -> t.Term:
        name, _, relation, rate = equation.children
        if relation != "=":
            advice = f"write `{name}' in [low, high]`"
            raise Fault(relation, "a system consists of equations", advice)
        return self.term(rate)
