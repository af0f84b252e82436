"""The formulas and terms in an entry's tactics, as steps of its proof. No tactic is run."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple, cast

from lark import Token

from dlpost.errors import Beyond
from dlpost.logic import claim as c
from dlpost.logic import term as t
from dlpost.logic.query import Check
from dlpost.logic.rewriting import rebuilt
from dlpost.syntax.grammars import Fault, Node
from dlpost.syntax.kyx.declarations import Declarations
from dlpost.syntax.kyx.meaning import Meaning
from dlpost.syntax.kyx.term_meaning import Scope
from dlpost.syntax.semantics.sizes import check_repetition, check_size

_QUOTED = r'"(?:[^"\\]|\\.)*+"|\{`.*?(?:`\}|\Z)'
_TACTIC = re.compile(
    rf"/\*.*?(?:\*/|\Z)|{_QUOTED}|(\w++)(?:\s*+\(((?:\s*+(?:{_QUOTED})\s*+,?)++)"
    rf"(?:[-'\w.\s]*+[=~]=\s*+({_QUOTED}))?)?",
    re.S,
)
_LYAPUNOV = re.compile(r"(?:stability|attractivity)\w*LF")
# The most arguments that are read for one entry, steps of one kind in one place, and cases.
_MOST_READ, _MOST_IN_A_PLACE, _MOST_CASES = 200, 24, 2
# Reading is outside the time limit, so a tactic with more characters than this is passed over.
_LONGEST = 5000


class Tactic(NamedTuple):
    name: str
    arguments: tuple[str, ...]
    # The formula that it is applied to, if the script spells that out.
    target: str


def tactics_in(script: str) -> list[Tactic]:
    """Those that have arguments in quotes."""

    def unquoted(text: str) -> str:
        return text[1:-1].replace('\\"', '"') if text.startswith('"') else text[2:-2]

    found = (match for match in _TACTIC.finditer(script) if match[2])
    return [
        Tactic(m[1], tuple(map(unquoted, re.findall(_QUOTED, m[2], re.S))), unquoted(m[3] or ""))
        for m in found
    ]


class _Reader(Meaning):
    """A proof has names of its own, which nothing declares."""

    def _take_undeclared(self, name: Token) -> None:
        pass

    def formula(self) -> c.Formula:
        check_size(formula := self._formula(self._problem, Scope(in_hint=True)), self._problem)
        check_repetition(formula, self._problem)
        return formula


class Suggestions:
    """Each step goes to all the places where it can fit, since the search proves what it uses."""

    def __init__(
        self, claim: c.Formula, declarations: Declarations, parse: Callable[[str], Node]
    ) -> None:
        self._claim, self._declarations, self._parse = claim, declarations, parse
        self._names, self._changing = c.names_in(claim), c.bound_names(claim)
        self._nodes = list(c.nodes(claim, once=True))
        self._steps: dict[int, dict[str, list[Any]]] = {}
        self._cases: list[c.Formula] = []
        # The Lyapunov functions that a tactic takes, and those that invariants keep below a level.
        self._functions: list[t.Term] = []
        self._levelled: dict[t.Term, None] = {}

    def taken_from(self, tactics: list[Tactic]) -> Check | None:
        """The claim with its steps. None if there is none."""
        following = [*tactics[1:], None]
        pairs = {
            (x, y if x.name == "dG" else None): 0 for x, y in zip(tactics, following, strict=False)
        }
        # A cut may be meant for any place, so it goes only to those that get nothing else.
        for tactic, after in sorted(list(pairs)[:_MOST_READ], key=lambda p: p[0].name == "cut"):
            with suppress(Fault, Beyond, RecursionError, ValueError):
                self._take(tactic, after)
        functions = tuple(self._functions or self._levelled)[:_MOST_IN_A_PLACE]
        if not self._steps and not self._cases and not functions:
            return None

        def annotated(old: c.Node, new: Any) -> Any:
            steps = self._steps.get(id(old), {})
            return replace(new, **{k: (*getattr(new, k), *own) for k, own in steps.items()})

        cases = tuple(self._cases[:_MOST_CASES])
        return Check(rebuilt(self._claim, annotated), cases=cases, functions=functions)

    def _take(self, tactic: Tactic, after: Tactic | None) -> None:
        if sum(map(len, tactic.arguments + (after.arguments if after else ()))) > _LONGEST:
            return
        first = tactic.arguments[0]
        match tactic.name:
            case "loop" | "throughout":
                self._offer(self._places(c.Loop, tactic), self._formula(first))
            case "dC" | "diffCut" | "diffInvariant" | "compatCut":
                for text in _listed(first):
                    self._offer(self._places(c.System, tactic), self._formula(text))
            case "cut":
                self._cut(self._formula(first), tactic)
            case "dG" | "diffGhost":
                is_started = after is not None and after.name == "existsR"
                self._ghost(
                    tactic, self._term(after.arguments[-1]) if after and is_started else t.ONE
                )
            case "dbx":
                self._darboux(tactic, self._term(first))
            case "existsR" | "allL":
                self._value(tactic, self._term(tactic.arguments[-1]))
            case "con":
                self._variant(tactic, self._formula(tactic.arguments[-1]))
            case name if _LYAPUNOV.fullmatch(name):
                self._lyapunov([self._term(text) for text in _listed(first)])

    def _formula(self, text: str) -> c.Formula:
        formula = _Reader(self._declarations, self._parse(text), lambda offset: 0).formula()
        for part in c.nodes(formula):
            if isinstance(part, c.Compare) and part.operator == "<":
                self._levelled |= dict.fromkeys(self._measures(part))
        return formula

    def _measures(self, bound: c.Compare) -> Iterator[t.Term]:
        """The V of `V < k` or `V*exp(t) < k`, where only the proof has a name for the level."""
        systems = (node for node in self._nodes if isinstance(node, c.System))
        moving = {x for own in systems for x, rate in own.equations if t.variables(rate)}
        factors = bound.left.parts if isinstance(bound.left, t.Product) else (bound.left,)
        own = [x for x in factors if t.variables(x) & moving]
        if own and t.variables(*own) <= self._names and t.variables(bound.right) - self._names:
            yield t.product_of(own)

    def _term(self, text: str) -> t.Term:
        if not isinstance(equation := self._formula(f"({text}) = 0"), c.Compare):
            raise Beyond("a formula in place of a term")
        return equation.left

    def _places(self, kind: type, tactic: Tactic | None = None) -> list[Any]:
        """Of several, those with the most equations that the tactic's target shows too."""
        shown = set(re.findall(r"(\w+)'\s*=", tactic.target if tactic else ""))
        places: list[Any] = [node for node in self._nodes if isinstance(node, kind)]

        def misfit(place: c.Node) -> int:
            systems = (node for node in c.nodes(place) if isinstance(node, c.System))
            return len(shown ^ {name for system in systems for name in system.changing})

        least = min(map(misfit, places), default=0) if shown else None
        return [place for place in places if least is None or misfit(place) == least]

    def _added(self, place: c.Node, kind: str) -> list[Any]:
        return self._steps.get(id(place), {}).get(kind, [])

    def _add(self, place: c.Node, kind: str, step: object) -> None:
        known = [*getattr(place, kind), *self._added(place, kind)]
        if step not in known and len(known) < _MOST_IN_A_PLACE:
            self._steps.setdefault(id(place), {}).setdefault(kind, []).append(step)

    def _offer(self, places: Iterable[c.Loop | c.System], formula: c.Formula) -> None:
        """An annotation mostly says the same as the tactics, and says it for the right paths."""
        for place in places:
            ghosts = {name for name, _, _ in self._added(place, "ghosts")}
            changing = c.bound_names(place) | ghosts
            # KeYmaera X calls an earlier value of `x` by a name such as `x_0`.
            olds = {
                name: t.Old(t.Variable(stem))
                for name in c.names_in(formula) - self._names - ghosts
                if (stem := re.sub(r"_?\d+$", "", name)) in changing
            }
            for part in c.conjuncts(formula):
                if c.is_plain(part):
                    part = c.map_terms(part, lambda term: t.substituted(term, olds))  # noqa: B023
                elif isinstance(place, c.System):
                    continue
                part = _from_its_start(part, self._names | ghosts)
                names = c.names_in(part)
                is_known = names <= self._names | ghosts | c.bound_names(part)
                if is_known and names & (ghosts if place.hints else changing):
                    self._add(place, "hints", part)

    def _cut(self, formula: c.Formula, tactic: Tactic) -> None:
        """One about constants splits the starts. Any other may be an invariant."""
        if c.is_plain(formula) and c.names_in(formula) <= self._names - self._changing:
            cases = formula.parts[:-1] if isinstance(formula, c.Or) else (formula,)
            self._cases += (case for case in cases if case not in self._cases)
            return
        while isinstance(formula, c.Box | c.Forall | c.Implies) and not c.is_plain(formula):
            formula = c.children(formula)[-1]  # type: ignore[assignment]
        places = [*self._places(c.Loop, tactic), *self._places(c.System, tactic)]
        self._offer((p for p in places if not self._added(p, "hints")), formula)

    def _ghost(self, tactic: Tactic, start: t.Term) -> None:
        """Its start is seldom given, so an equation for it is taken up to a constant."""
        text, *kept = tactic.arguments
        rows = [row.partition("'") for row in re.split(r",(?=\s*\w+')", text.strip(" {}"))]
        starts = {t.Variable(name.strip()).name: start for name, _, _ in rows}
        rates = [self._term(rate.lstrip(" =")) for _, _, rate in rows]
        for system in self._places(c.System, tactic):
            for name, rate in zip(starts, rates, strict=True):
                self._add_ghost(system, name, start, rate)
            for part in (part for own in kept[:1] for part in c.conjuncts(self._formula(own))):
                if isinstance(part, c.Compare) and part.operator == "=":
                    gap = _gap(part)
                    part = c.Compare(gap, "=", t.Old(t.substituted(gap, starts)))
                self._offer([system], part)

    def _add_ghost(self, system: c.System, name: str, start: t.Term, rate: t.Term) -> None:
        earlier = {own for own, _, _ in self._added(system, "ghosts")}
        is_known = t.variables(start, rate) <= self._names | earlier | {name}
        if is_known and name not in self._names | earlier:
            self._add(system, "ghosts", (name, start, rate))
            if start == t.ONE:
                self._offer([system], c.Compare(t.Variable(name), ">", t.ZERO))

    def _darboux(self, tactic: Tactic, cofactor: t.Term) -> None:
        """If `p' >= g*p`, then `p*y` does not fall for `y' = -g*y`."""
        for system in self._places(c.System, tactic):
            ghost = t.Variable(f"darboux{len(self._added(system, 'ghosts'))}")
            self._add_ghost(system, ghost.name, t.ONE, t.Product((t.Negative(cofactor), ghost)))
            boxes = (box for box in self._places(c.Box) if system in c.nodes(box.program))
            posts = (part for box in boxes for part in c.conjuncts(box.post))
            for part in [*self._added(system, "hints"), *posts]:
                if isinstance(part, c.Compare) and c.names_in(part) <= self._names:
                    weighted = t.Product((_gap(part), ghost))
                    self._offer([system], c.Compare(weighted, part.operator, t.ZERO))

    def _value(self, tactic: Tactic, value: t.Term) -> None:
        bound = re.match(r"\s*(?:\\forall|\\exists|[∀∃])\s*(\w+?)(?:_\d+)?\b", tactic.target)
        for place in _choices(self._claim, True):
            names = t.variables(value)
            is_meant = isinstance(place, c.Forall) == (tactic.name == "allL")
            is_named = not bound or place.name.partition("_")[0] == bound[1].partition("_")[0]
            # The search takes a value from an equation by itself, for each value of the others.
            sides = (x.left for x in c.nodes(place) if getattr(x, "operator", "") == "=")  # type: ignore[union-attr]
            is_defined = isinstance(place, c.Forall) and t.Variable(place.name) in sides
            known = self._names - {place.name} if isinstance(place, c.Exists) else self._names
            if is_meant and is_named and names <= known and not is_defined:
                self._add(place, "values", value)

    def _variant(self, tactic: Tactic, formula: c.Formula) -> None:
        """The formula has a name for the number of rounds that are left, and so bounds that."""
        counters = dict.fromkeys(c.names_in(formula) - self._names, t.ZERO)
        if len(tactic.arguments) > 1:
            counters = {tactic.arguments[0].strip(): t.ZERO}
        self._offer(loops := self._places(c.Loop, tactic), formula)
        for part in c.nodes(formula):
            if isinstance(part, c.Compare) and c.names_in(part) & counters.keys():
                if not t.variables(part.right) & counters.keys():
                    part = c.Compare(part.right, "=", part.left)
                variant = t.substituted(_gap(part), counters)
                for loop in loops:
                    if (names := t.variables(variant)) & self._changing and names <= self._names:
                        self._add(loop, "variants", variant)

    def _lyapunov(self, functions: list[t.Term]) -> None:
        """One function serves all systems. Of several, each serves one, within its domain."""
        self._functions = self._functions or [f for f in functions if t.variables(f) <= self._names]
        for owner in self._places(c.Loop) or [self._claim]:
            systems = [node for node in c.nodes(owner) if isinstance(node, c.System)]
            own = functions * len(systems) if len(functions) == 1 else functions
            start = t.Old(t.sum_of(dict.fromkeys(functions)))
            for system, function in zip(systems, own, strict=False):
                self._offer([system], c.Compare(function, "<=", t.Old(function)))
                level = c.Compare(function, "<=", start)
                if isinstance(owner, c.Loop):
                    self._offer(
                        [owner], c.Implies(system.domain, level) if functions[1:] else level
                    )


def _listed(text: str) -> list[str]:
    return [part for part in text.split("::") if part.strip() != "nil"]


def _from_its_start(part: c.Formula, known: set[str]) -> c.Formula:
    """A level that only the proof names, as in `V < k`, is kept if `V` does not pass its start."""
    if isinstance(part, c.Compare) and part.operator != "!=":
        weak = {"<": "<=", ">": ">="}.get(part.operator, part.operator)
        if (level := t.variables(part.right)) and level.isdisjoint(known):
            return replace(part, operator=cast(c.Operator, weak), right=t.Old(part.left))
    return part


def _gap(comparison: c.Compare) -> t.Term:
    return t.Sum((comparison.left, t.Negative(comparison.right)))


def _choices(node: c.Node, is_shown: bool) -> Iterator[c.Forall | c.Exists | c.Assign]:
    """The places at which a proof chooses a value."""
    if isinstance(node, c.Exists if is_shown else c.Forall):
        yield node
    if isinstance(node, c.Diamond if is_shown else c.Box):
        inside = c.nodes(c.children(node)[0])
        yield from (step for step in inside if isinstance(step, c.Assign) and step.value is None)
    for index, child in enumerate(c.children(node)):
        is_turned = isinstance(node, c.Not | c.Test) or isinstance(node, c.Implies) and not index
        yield from _choices(child, is_shown != is_turned)
        yield from _choices(child, not is_shown) if isinstance(node, c.Iff) else ()
