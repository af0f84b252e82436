"""A query with `sign` or `ite`: the search gets it without them, and the user its answer with."""

from __future__ import annotations

import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import fields, is_dataclass, replace
from typing import Any

from dlpost.kernel.programs.sliding import slides
from dlpost.logic import claim as c
from dlpost.logic import term as t
from dlpost.logic.claim_text import formula_text, program_text, term_text
from dlpost.logic.names import fresh
from dlpost.logic.poly import Poly, relabelled, ring_of, ring_symbols
from dlpost.logic.query import Bound, Check, Equilibria, LongRun, Pre, Query, Unsupported, Use
from dlpost.logic.rewriting import essence, owners, rebuilt, without_steps
from dlpost.logic.switches import Lowering, Switch, TooIntricate, lowered, switches_of
from dlpost.outcome import Counterexample, Outcome, Step


def _mapped(value: Any, change: Callable[[Any], Any]) -> Any:
    """The same sort of container or record, with each member changed."""
    if isinstance(value, dict):
        return {change(key): change(own) for key, own in value.items()}
    if isinstance(value, tuple | list):
        members = map(change, value)
        return value._make(members) if hasattr(value, "_make") else type(value)(members)
    if is_dataclass(value) and not isinstance(value, type):
        return replace(value, **{f.name: change(getattr(value, f.name)) for f in fields(value)})
    return value


def _values(term: t.Term) -> list[t.Term]:
    """Those that a term with one switch on top may have."""
    match term:
        case t.Ite(_, then, otherwise):
            return _values(then) + _values(otherwise)
        case t.Call("sign"):
            return [t.ONE, t.Negative(t.ONE), t.ZERO]
        case t.Negative(body) if t.has_switch(body):
            return [t.Negative(value) for value in _values(body)]
    return [term]


class Switched:
    def __init__(self, query: Query) -> None:
        self._task, self._warnings = query.task, list[str]()
        parts = [own for own in vars(query.task).values() if isinstance(own, c.Node)]
        self._names = c.names_in(*parts) | t.variables(getattr(query.task, "term", t.ZERO))
        self._lowering = Lowering(self._names)
        self._hidden = re.compile(rf"(?<!\w)({self._lowering.stem}[0-9]+)(?:_[0-9]+)*(?!\w)")
        try:
            self.query: Query = self._lowered(replace(query, task=self._prepared()))
        except TooIntricate as error:
            self.query = replace(query, task=Unsupported(str(error)))
        self._written = {without_steps(n): o for n, o in self._lowering.written.items()}
        systems = [node for node in c.nodes(*self._written) if isinstance(node, c.System)]
        self._meanings, self._twins = dict[str, t.Term](), dict[str, str]()
        for system in systems:
            self._meanings |= self._meanings_in(system)
        self._texts = list[tuple[str, str]]()
        texts = [(_text(new), _text(old)) for new, old in self._written.items()]
        for system in systems:
            own = _text(self._written.get(system) or self._without_inputs(system))
            if (domain := self._raised(self._without_inputs(system).domain)) != c.TRUE:
                texts.append((_text(system.domain), _text(domain)))
            texts += [(_text(part), own) for part in (system, *(s for _, s in slides(system)))]
        self._texts = sorted(texts, key=lambda pair: -len(pair[0]))

    def _prepared(self) -> Any:
        task: Any = self._task
        if any(map(t.has_switch, getattr(task, "functions", ()))):
            self._warnings.append("a function is dropped: it has `sign` or `ite` in it")
            task = replace(task, functions=tuple(f for f in task.functions if not t.has_switch(f)))
        for use in getattr(task, "lemmas", ()):
            if any(t.has_switch(value) for _, value in use.values):
                self._warnings.append("an instance of a lemma is dropped: it has `sign` or `ite`")
                task = replace(task, lemmas=tuple(own for own in task.lemmas if own is not use))
        if isinstance(task, Bound) and t.has_switch(task.term):
            name = "value" if "value" not in self._names else fresh("value", self._names)
            program = c.Sequence((task.program, c.Assign(name, task.term)))
            return replace(task, program=program, term=t.Variable(name))
        if isinstance(task, LongRun) and t.has_switch(*c.terms_in(task.target)):
            raise TooIntricate("a target cannot have `sign` or `ite` in it")
        if isinstance(task, Equilibria | Pre):
            word, own = (
                ("pre", task.program) if isinstance(task, Pre) else ("equilibria", task.system)
            )
            if t.has_switch(*c.terms_in(own)):
                raise TooIntricate(
                    f"`{word}` takes no `sign` or `ite`; ask about each case by itself"
                )
        return task

    def _lowered(self, value: Any) -> Any:
        if isinstance(value, c.Node):
            return self._lowering.node(rebuilt(value, self._with_steps))
        if isinstance(value, Use):
            # Its certificate is about its own lowering.
            return replace(value, claim=lowered(without_steps(value.claim)))
        if isinstance(value, t.Term):
            if t.has_switch(value):
                raise TooIntricate(f"`{term_text(value)}` jumps; give each of its cases by itself")
            return value
        result = _mapped(value, self._lowered)
        if not isinstance(getattr(result, "system", c.System(())), c.System):
            raise TooIntricate(
                "a condition that does not evolve makes several systems of this one; "
                "ask about each by itself"
            )
        return result

    def _with_steps(self, _: Any, node: Any) -> Any:
        if getattr(node, "hints", ()):
            node = replace(node, hints=self._lowered(node.hints))
        if getattr(node, "values", ()):
            node = replace(node, values=tuple(v for own in node.values for v in _values(own)))
        for kind in ("values", "variants", "ghosts"):
            steps = getattr(node, kind, ())
            rows = (step[1:] if kind == "ghosts" else (step,) for step in steps)
            kept = tuple(s for s, row in zip(steps, rows, strict=True) if not t.has_switch(*row))
            if kept != steps:
                self._warnings.append(f"a `@{kind[:-1]}` is dropped: it has `sign` or `ite` in it")
                node = replace(node, **{kind: kept})
        return node

    def limited(self, outcome: Outcome) -> Outcome:
        """The search took the ties of the inputs for a domain, which excuses runs from lasting."""
        task = self._task
        if not isinstance(task, LongRun) or outcome.verdict not in ("proved", "computed"):
            return outcome
        system = essence(task.program)
        is_free = isinstance(system, c.System) and not c.conjuncts(system.domain)
        if not is_free or not t.has_switch(*c.terms_in(system)):
            return outcome
        if task.kind == "stable":
            return replace(outcome, strength="stable")
        reason = "runs that last converge, but with `sign` or `ite` they are not shown to last"
        return Outcome("unknown", reason=f"{reason}; a domain would excuse them")

    def shown(self, outcome: Outcome) -> Outcome:
        """In the user's own terms."""
        hints, task, asked = outcome.hints, self._task, self.query.task
        if isinstance(task, Check) and isinstance(asked, Check):
            is_alike = len(owners(task.claim)) == len(owners(asked.claim))
            hints = {n: tuple(filter(self._is_plain, own)) for n, own in hints.items() if is_alike}
        meanings = {term_text(term): term for term in self._meanings.values()}
        result: Outcome = self._raised(replace(outcome, certificate=None, hints=hints))
        meanings |= result.meanings
        result.meanings = meanings | {x: meanings[own] for x, own in self._twins.items()}
        result.warnings += self._warnings
        result.certificate = outcome.certificate and self._certificate(outcome.certificate)
        return result

    def _is_plain(self, formula: c.Formula) -> bool:
        return not any(map(self._hidden.fullmatch, c.names_in(formula)))

    def _certificate(self, text: str) -> str:
        """The kernel reads the claim as written in just the way that it has checked it."""
        from dlpost.kernel import codec

        stored = codec.decoded(codec.parsed(text)[1])
        stated = [self._task.claim] if isinstance(self._task, Check | LongRun) else []
        for own in map(without_steps, (*stated, self._raised(stored.claim))):
            with suppress(TooIntricate):
                if lowered(own) == stored.claim:
                    return codec.dumps(replace(stored, claim=own))
        return text

    def _meanings_in(self, system: c.System) -> dict[str, t.Term]:
        found: dict[str, t.Term] = {}
        for switch in (s for s in switches_of(system) if self._hidden.fullmatch(s.name)):
            found[switch.name] = t.substituted(_meaning(switch), found)
        return found

    def _raised(self, value: Any) -> Any:
        match value:
            case str():
                for new, old in self._texts:
                    value = value.replace(new, old)
                return self._hidden.sub(lambda name: term_text(self._term(name[0])), value)
            case t.Variable(name):
                return self._term(name)
            case t.Number():
                return value
            case Poly():
                labels: list[str] = []
                for label in map(self._raised, ring_symbols(value.context())):
                    # The versions of an input have one text, and a ring needs distinct names.
                    while label in labels:
                        self._twins[label + " "] = label.rstrip()
                        label += " "
                    labels.append(label)
                return relabelled(value, ring_of(labels))
            case c.Or() | c.If() | c.System() if (bare := without_steps(value)) in self._written:
                return self._written[bare] if bare != value else without_steps(self._written[bare])
            case c.System():
                value = self._without_inputs(value)
            case c.Assign(name) | c.Forall(name) | c.Exists(name) if self._hidden.fullmatch(name):
                return value
            case Counterexample():
                value = self._without_signals(value)
            case dict() if all(isinstance(own, str | float) for own in value.values()):
                value = self._public(value)
        return _mapped(value, self._raised)

    def _term(self, name: str) -> t.Term:
        found = self._hidden.fullmatch(name)
        return self._meanings.get(found[1] if found else "", t.Variable(name))

    def _without_inputs(self, system: c.System) -> c.System:
        own = self._meanings_in(system)
        return replace(
            system,
            equations=tuple((x, t.substituted(rate, own)) for x, rate in system.equations),
            domain=c.all_of(filter(self._is_plain, c.conjuncts(system.domain))),
            inputs=tuple(row for row in system.inputs if not self._hidden.fullmatch(row[0])),
        )

    def _public(self, values: dict[str, Any]) -> dict[str, Any]:
        return {x: own for x, own in values.items() if not self._hidden.search(str(x))}

    def _without_signals(self, found: Counterexample) -> Counterexample:
        def public(value: Any) -> Any:
            return self._public(value) if isinstance(value, dict) else _mapped(value, public)

        def is_shown(step: Step) -> bool:
            """Sliding starts and ends with a stretch that may take no time."""
            is_idle = step.kind == "system" and step.amount.exact == "0"
            return not (self._hidden.search if is_idle else self._hidden.match)(step.statement)

        path = found.path and tuple(filter(is_shown, found.path))
        result: Counterexample = _mapped(replace(found, path=path), public)
        return result


def _meaning(switch: Switch) -> t.Term:
    match switch.high:
        case c.Compare(left, ">" | "<" as operator, right):
            high, low = (left, right) if operator == ">" else (right, left)
            return t.Call("sign", (high if low == t.ZERO else t.Sum((high, t.Negative(low))),))
    return t.Ite(c.condition_of(switch.high), t.ONE, t.Negative(t.ONE))


def _text(node: c.Node) -> str:
    return formula_text(node, False) if isinstance(node, c.Formula) else program_text(node, False)
