"""The invariants of a program's proof, beside the lines that they belong to."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import chain, count
from typing import Any

from dlpost.budget import OutOfTime
from dlpost.kernel.programs.evidence import (
    Advance,
    Converge,
    Denial,
    Descend,
    Instance,
    Let,
    Limit,
    Reach,
    Recall,
)
from dlpost.kernel.programs.sequent import Scope, Sequent
from dlpost.kernel.programs.unfolding import series, solution
from dlpost.logic import claim as c
from dlpost.logic import term as t
from dlpost.logic.claim_text import formula_text, term_text
from dlpost.logic.discovery import table_for
from dlpost.logic.formula import FALSE
from dlpost.logic.poly import positions
from dlpost.logic.translation import Translation
from dlpost.numeric.evaluate.compiler import Compiler
from dlpost.numeric.numbers import number_text
from dlpost.outcome import Counterexample, Deduction, Means, Outcome, line
from dlpost.prove.explain.annotations import as_hints
from dlpost.prove.explain.hint_status import why_dropped
from dlpost.prove.explain.spelling import Spelling, is_long, negated
from dlpost.prove.goals.programs.cuts import invariants_of
from dlpost.prove.goals.programs.plan import Applied, Eliminated, Evolved, Plan, Summarised, walk
from dlpost.prove.goals.programs.prover import Prover, free_names
from dlpost.prove.goals.programs.terms import Algebra, recalled

_MOST_SOLVED, _LONGEST = 4, 2000


def as_annotation(formula: c.Formula, statement: c.Program, scope: Scope) -> c.Formula:
    """The formula with the versions before a statement written as its annotations write them."""
    if not c.is_plain(formula):
        return formula
    changing = c.bound_names(statement)
    names: dict[str, t.Term] = {
        version.name: t.Old(t.Variable(name)) if name in changing else t.Variable(name)
        for name, version in scope.now.items()
        if isinstance(version, t.Variable)
    }
    return Scope(names).formula(recalled(formula, scope.before))


class Annotations:
    """Writes what a proof says of versions in the program's own variables."""

    def __init__(self, prover: Prover) -> None:
        nodes = list(c.nodes(prover.claim))
        hints = [*(prover.hints or ()), *(h for n in nodes for h in getattr(n, "hints", ()))]
        self._stated = {n for n in c.nodes(prover.claim, *hints) if isinstance(n, c.Compare)}
        self._names = c.names_in(prover.claim, *hints)
        self._first = set(Sequent.opening(prover.claim)[1].now.values())
        self._renamed: dict[str, t.Term] = {}
        self.clock = t.Variable(self._free("time", [""]))
        # What the names that are not the user's stand for.
        self.legend: dict[Deduction, None] = {}

    def _free(self, stem: str, suffixes: Iterable[str]) -> str:
        names = (stem + suffix for suffix in chain(suffixes, map(str, count(1))))
        self._names.add(name := next(name for name in names if name not in self._names))
        return name

    def of(
        self, formula: c.Formula, statement: c.Program, scope: Scope, clock: str | None = None
    ) -> list[c.Formula]:
        """The conjuncts, as an annotation of the statement would have them."""
        if not c.is_plain(formula):
            return [formula]
        formula, names = as_annotation(formula, statement, scope), dict[str, t.Term]()
        if clock in c.names_in(formula):
            names[clock or ""] = self.clock
            self.legend[Deduction("clock", (self.clock,))] = None
        for version in sorted(c.names_in(formula) - names.keys()):
            if version in self._renamed or version not in self._names:
                names[version] = self._earlier(version)

        renamed = c.map_terms(formula, lambda term: t.substituted(term, names))
        return c.conjuncts(self._tidy(renamed, c.bound_names(statement)))

    def terms(self, *terms: t.Term) -> tuple[t.Term, ...]:
        versions = sorted(t.variables(*terms) - self._names)
        return tuple(map(Scope({name: self._earlier(name) for name in versions}).term, terms))

    def _earlier(self, version: str) -> t.Term:
        if version not in self._renamed:
            name, is_first = (
                version.rpartition("_")[0] or version,
                t.Variable(version) in self._first,
            )
            own = t.Variable(self._free(name + "_" * name[-1].isdigit(), ["0"] * is_first))
            self._renamed[version] = own
            self.legend[Deduction("first" if is_first else "earlier", (own, t.Variable(name)))] = (
                None
            )
        return self._renamed[version]

    def solved(self, system: c.System) -> list[c.Formula]:
        """Nothing, if the solution is too long to be of use."""
        if (found := series(system)) is None or len(found) > _MOST_SOLVED:
            return []
        start = Scope({name: t.Old(t.Variable(name)) for name in system.changing})
        rows = solution(found, start, self.clock).items()
        equations = [c.Compare(t.Variable(name), "=", value) for name, value in rows]
        if any(map(is_long, equations)):
            return []
        self.legend[Deduction("clock", (self.clock,))] = None
        return [self._tidy(equation, set(system.changing)) for equation in equations]

    def _tidy(self, formula: c.Formula, changing: set[str]) -> c.Formula:
        match formula:
            case c.Compare():
                return formula if formula in self._stated else self._simplest(formula, changing)
            case c.Not(body):
                return negated(self._tidy(body, changing))
            case c.And(parts) | c.Or(parts):
                return type(formula)(tuple(self._tidy(part, changing) for part in parts))
            case c.Implies(first, c.Implies(second, last)):
                return self._tidy(c.Implies(c.all_of([first, second]), last), changing)
            case c.Implies(left, right) | c.Iff(left, right):
                return type(formula)(self._tidy(left, changing), self._tidy(right, changing))
        return formula

    def _simplest(self, formula: c.Compare, changing: set[str]) -> c.Formula:
        translation = Translation(table_for(c.terms_in(formula), changing), changing)
        spelling = Spelling(translation, (), sorted(changing))

        def side(term: t.Term) -> t.Term:
            own = spelling.term(translation.value(term).poly)
            return min(term, own, key=lambda form: len(term_text(form)))

        if isinstance(formula.left, t.Variable) and self.clock.name in t.variables(formula.right):
            return replace(formula, right=self._series(formula.right, translation))
        sides = c.map_terms(formula, side)
        if isinstance(formula.left, t.Variable) and formula.operator == "=":
            return sides
        reading = translation.surely(formula, translation.conditions(formula))
        whole = spelling.formula(reading)
        return min(sides, whole, key=lambda form: len(formula_text(form)))

    def _series(self, term: t.Term, translation: Translation) -> t.Term:
        """In rising powers of time."""
        whole = Spelling(translation, (), [self.clock.name]).collected(translation.value(term).poly)
        if not isinstance(whole, t.Sum):
            return whole

        def power(part: t.Term) -> int:
            degrees = translation.value(part).poly.degrees()
            return int(degrees[positions(translation.ring)[self.clock.name]])

        return t.Sum(tuple(sorted(whole.parts, key=power)))


def describe_proof(outcome: Outcome, plan: Plan, prover: Prover) -> Outcome:
    found: dict[tuple[int, int, str], dict[tuple[c.Formula, ...], None]] = {}
    methods: dict[str, None] = {}
    stated_steps: dict[Deduction, None] = {}
    annotations, order = Annotations(prover), dict[tuple[c.Program, int], int]()

    hints: list[tuple[c.Program, Iterable[c.Formula]]] = []

    def note(statement: c.Program, rule: str, parts: Iterable[c.Formula]) -> None:
        number = getattr(statement, "line", 0)
        place = number, order.setdefault((statement, number), len(order)), rule
        found.setdefault(place, {})[kept := _tightest(parts)] = None
        hints.append((statement, kept if rule != "solved" else ()))

    named: t.Term = t.ZERO
    for part in walk(plan):
        match part:
            case Summarised(_, statement, scope, parts):
                is_loop = isinstance(statement, c.Loop)
                methods["loop invariant" if is_loop else "join"] = None
                stated = (p for f in parts for p in annotations.of(f, statement, scope))
                note(statement, "loop" if is_loop else "join", stated)
            case Evolved(_, system, scope, clock, cuts):
                methods["differential cut"], formulas = None, [cut.formula for cut in cuts]
                shown = (
                    f for cut in cuts for f in (*invariants_of(cut, system, scope), cut.formula)
                )
                shown = (f for f in shown if not any(map(_is_named, c.names_in(f))))
                short = (f for f in shown if len(formula_text(f)) < _LONGEST or f in formulas)
                stated = (p for f in short for p in annotations.of(f, system, scope, clock))
                note(system, "system", stated)
            case Applied(_, _, system) if system is not None:
                methods["solution"] = None
                if (system, system.line) not in order:
                    note(system, "solved", annotations.solved(system))
            case Applied(Recall(_, lemma)):
                methods["lemma"] = None
                names = (x.use.name for x in prover.steps.lemmas if x.claim == lemma)
                stated_steps[Deduction("lemma", (next(names),))] = None
            case Applied(Converge(_, _, variant, fall)):
                methods["variant"] = None
                stated_steps[Deduction("variant", annotations.terms(variant, fall))] = None
            case Applied(Let(value)):
                named = value
            case Applied(Reach(_, _, duration)) if duration != t.ZERO:
                methods["duration"] = None
                duration = named if any(map(_is_named, t.variables(duration))) else duration
                stated_steps[Deduction("duration", annotations.terms(duration))] = None
            case Applied(Descend(variant=variant, fall=fall)):
                stated_steps[Deduction("descends", annotations.terms(variant, fall))] = None
            case Applied(Limit(variant=variant, settled=settled)):
                methods["Lyapunov function"] = None
                stated_steps[Deduction("settles", (*annotations.terms(variant), settled))] = None
            case Applied(Instance() | Advance()):
                methods["instance"] = None
            case Eliminated():
                methods["quantifier elimination"] = None
    steps = [step for place in sorted(found) for step in _beside(*place[::2], list(found[place]))]
    means: Means = "solver" if outcome.trust == "smt" else ""
    last = Deduction("every path" if steps or stated_steps else "no invariant", means=means)
    outcome.witness = (*stated_steps, *_once(steps), *annotations.legend, last)
    outcome.method = ", ".join(methods) or "arithmetic"
    outcome.hints = as_hints(prover.claim, hints)
    loops = (c.all_of(parts) for place, own in found.items() if "loop" in place for parts in own)
    kept, changing = [f for f in loops if c.is_plain(f)], c.bound_names(prover.claim)
    translation = Translation(table := table_for(c.terms_in(*kept), changing), changing)
    prover.bench.over(table)
    outcome.invariants = tuple(
        translation.surely(f, translation.conditions(f)) for f in dict.fromkeys(kept)
    )
    with suppress(OutOfTime):
        for doubt in prover.hint_status.doubts():
            prover.bench.budget.publish(outcome)
            outcome.dropped += (why_dropped(doubt, c.names_in(prover.claim), prover.bench),)
    return outcome


def _is_named(version: str) -> bool:
    """Whether `Let` has made it."""
    return version.startswith("value_")


def _tightest(parts: Iterable[c.Formula]) -> tuple[c.Formula, ...]:
    """Of several numbers that bound one term on one side, only the best."""
    best: dict[object, tuple[object, c.Formula]] = {}
    for part in parts:
        side: object = part
        rank: Any = 0
        match part:
            case c.Compare(left, "<" | "<=" | ">" | ">=" as sign, right) if not t.variables(right):
                if (bound := Algebra([right]).poly(right)).is_constant():
                    number = bound.leading_coefficient()
                    side, rank = (left, sign[0]), (number if "<" in sign else -number, len(sign))
        if side not in best or rank < best[side][0]:
            best[side] = rank, part
    return tuple(part for _, part in best.values())


def _once(steps: list[Deduction]) -> list[Deduction]:
    """Two statements on one line often keep the same."""
    return [
        s for s, last in zip(steps, [None, *steps], strict=False) if s != last or not s.subjects
    ]


def _beside(number: int, rule: str, paths: list[tuple[c.Formula, ...]]) -> Iterator[Deduction]:
    """What all paths through a statement share is said once."""
    if rule == "solved":
        yield Deduction(rule, paths[0], line=number)
    paths = [parts for parts in paths if parts and rule != "solved"]
    shared = [part for part in paths[0] if all(part in own for own in paths)] if paths else []
    if shared:
        yield Deduction(rule, tuple(shared), line=number)
    rests = (tuple(part for part in own if part not in shared) for own in paths)
    for index, rest in enumerate(filter(None, rests)):
        if not index and not shared:
            yield Deduction(f"{rule} by path", line=number)
        yield Deduction("another path" if index else "one path", rest)


def describe_denial(
    outcome: Outcome, denial: Denial, claim: c.Formula, words: str | None = None
) -> Outcome:
    stated = {name: value for name, value in denial.values if name in free_names(claim)}
    algebra = Algebra(stated.values())
    polys = {name: algebra.poly(value) for name, value in stated.items()}
    values = {name: p.leading_coefficient() for name, p in polys.items() if p.is_constant()}
    texts = {x: number_text(values[x]) if x in values else term_text(v) for x, v in stated.items()}
    near = (compiler := Compiler(algebra.table)).values([*polys.values()])(compiler.state({}))
    state = ", ".join(f"{name} = {text}" for name, text in texts.items())
    description = words or f"the claim is false{' there' * bool(stated)}: its negation is proved"
    outcome.counterexample = Counterexample(
        goal=0,
        initial=texts,
        approximate=dict(zip(stated, near, strict=True)),
        when="start",
        times=("0", "0"),
        fails=FALSE,
        description=description,
        coordinates={name: (str(value),) for name, value in values.items()},
        minimal=("0", "1"),
        bracket=("-1", "1"),
        terms={name: value for name, value in stated.items() if name not in values},
    )
    outcome.lines = [*([line("at", state)] if state else []), line("failure", description)]
    outcome.method = "proof of the negation"
    return outcome
