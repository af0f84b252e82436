"""Witnesses in words."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import chain, count, groupby

from dlpost.logic import claim as c
from dlpost.logic import term as t
from dlpost.logic.claim_text import formula_text
from dlpost.logic.text import part_text
from dlpost.outcome import Combination, Deduction, InvariantIdealWitness, Line, Part, line
from dlpost.prove.laws.wording import fresh_names

_MEANS = {
    "": "",
    "solver": " (by Z3)",
    "functions": " (by properties of the functions)",
    "squares": " (by sums of squares)",
}
# The lines of each simple rule. A number stands for that subject, and the means end the last line.
_WORDING: dict[str, list[tuple[str, *tuple[str | int, ...]]]] = {
    "law": [("invariant", 0), ("", "true at the start; both sides change at the same rate")],
    "barrier": [("invariant", 0), ("", "true at the start; on its boundary the flow points in")],
    "Lie test": [("invariant", 0), ("", "true at the start; kept by higher Lie derivatives")],
    "faces": [("invariant", 0), ("", "the flow points out of no face, by ", 1)],
    "divisor": [("divisor", 0, " is not zero")],
    "ghost": [("ghost", 0, " starts at ", 1, " and has the derivative ", 2)],
    "case": [("case", "runs that start where ", 0)],
    "otherwise": [("otherwise", "runs that do not start where ", 0)],
    "region": [("region", "runs start where ", 0), ("", "until a run first leaves that region:")],
    "confined": [("so", "no run leaves the region")],
    "run": [("run", 0)],
    "next": [("", 0)],
    "arrives": [("holds", "the claim, by this one run")],
    "also": [("also", 0, " has a proof of its own")],
    "lemma": [("lemma", 0)],
    "is lemma": [("holds", "the claim is the lemma ", 0)],
    "variant": [("variant", 0, " is not negative until the goal, and a round lowers it by ", 1)],
    "duration": [("lasts", "runs go on until they meet the goal, before time ", 0)],
    "descends": [("variant", 0, " is bounded on the way, and falls at the rate ", 1)],
    "settles": [("function", 0, " falls until runs settle where ", 1)],
    "every path": [("implies", "the claim, on every path")],
    "no invariant": [("holds", "the claim, on every path")],
    "clock": [("where", 0, " is the time since the system began")],
    "first": [("where", 0, " is the value of ", 1, " before the program")],
    "earlier": [("where", 0, " is an earlier value of ", 1)],
}  # fmt: skip
# The subjects of these are conjuncts, which stand beside the line of a statement.
_STATEMENTS = {
    "loop": "the loop keeps ",
    "join": "after the choice, ",
    "system": "the system keeps ",
    "solved": "the system gives ",
    "loop by path": "what the loop keeps depends on the path to it:",
    "join by path": "what holds after the choice depends on the path to it:",
    "system by path": "what the system keeps depends on the path to it:",
    "one path": "on one path, ",
    "another path": "on another, ",
}
_MERGED = ("given", "always", "implies", "holds")
# What these rules show is known until the proof turns to other runs.
_LASTING = ("law", "Darboux", "barrier", "given", "divisor")
_BRANCHES = ("goal", "otherwise", "confined")
_WIDEST, _LONGEST_CONCLUSION = 62, 390


def is_invariant(step: Deduction) -> bool:
    """Whether its first subject holds along runs."""
    labels = [entry.label for entry in _Wording(set).lines(step)]
    return labels[0] == "invariant"


def listed(items: Sequence[Part]) -> list[Part]:
    return [part for item in items for part in (", ", item)][1:]


def _numbered(names: Sequence[str]) -> list[Part]:
    shown = [t.Variable(name) for name in names]
    return listed(shown if len(shown) <= 3 else [shown[0], "…", shown[-1]])


def witness_lines(
    witness: Iterable[Deduction | InvariantIdealWitness], taken: Callable[[], Collection[str]]
) -> list[Line]:
    """`taken` gives the user's names, which ours must avoid."""
    wording = _Wording(taken)
    groups = [wording.lines(step) for step in _merged(witness)]
    lines: list[Line] = []
    for reason, alike in groupby(groups, key=_reason):
        same = list(alike)
        if reason and len(same) > 1:
            lines += [*(group[0] for group in same), line("", "each is ", *reason)]
        else:
            lines += chain(*same)
    return lines


def _reason(lines: list[Line]) -> tuple[Part, ...]:
    """Why an invariant holds, so that neighbours can share it."""
    is_shareable = [entry.label for entry in lines] == ["invariant", ""]
    return lines[1].parts if is_shareable and str(lines[1].parts[0]).startswith("true") else ()


def _merged(
    witness: Iterable[Deduction | InvariantIdealWitness],
) -> list[Deduction | InvariantIdealWitness]:
    """Neighbours that say the same of different formulas become one, and repeats are left out."""
    steps: list[Deduction | InvariantIdealWitness] = []
    said: set[tuple[Part, ...]] = set()
    for step in witness:
        if isinstance(step, Deduction) and step.rule in _BRANCHES:
            said.clear()
        elif isinstance(step, Deduction) and step.rule in _LASTING:
            if step.subjects in said:
                continue
            said.add(step.subjects)
        last = steps[-1] if steps else None
        if not isinstance(step, Deduction) or not isinstance(last, Deduction):
            steps.append(step)
        elif step.rule in _MERGED and (step.rule, step.means) == (last.rule, last.means):
            parts = (p for f in last.subjects + step.subjects for p in _conjuncts(f))
            subjects = (c.all_of(dict.fromkeys(parts)),) if step.subjects else ()
            steps[-1] = step._replace(subjects=subjects)
        elif step.rule != "implies" or not step.subjects or step.subjects != last.subjects[:1]:
            steps.append(step)
    return steps


def _conjuncts(part: Part) -> list[c.Formula]:
    return c.conjuncts(part) if isinstance(part, c.Formula) else []


def packed(label: str, lead: str, parts: Iterable[c.Formula]) -> list[Line]:
    """A conjunction over as many lines as it needs, each with whole conjuncts."""
    rows: list[list[c.Formula]] = [[]]
    for part in parts:
        room = _WIDEST - len(lead) * (len(rows) == 1)
        match rows[-1][-1:], part:
            case [c.Compare(_, "<" | "<=", middle)], c.Compare(left, "<" | "<=") if left == middle:
                part, is_chained = replace(part, chained=True), True
            case _:
                is_chained = False
        if rows[-1] and not is_chained and len(formula_text(c.And((*rows[-1], part)))) > room:
            rows.append([])
        rows[-1].append(part)
    # A lone disjunction needs its brackets here too.
    shown = [c.And(tuple(row)) if len(rows) > 1 else c.all_of(row) for row in rows]
    return [
        line("" if index else label, "" if index else lead, formula, " &" * (index + 1 < len(rows)))
        for index, formula in enumerate(shown)
    ]


class _Wording:
    def __init__(self, taken: Callable[[], Collection[str]]) -> None:
        self._user_names = taken

    @cached_property
    def _taken(self) -> Collection[str]:
        return self._user_names()

    @cached_property
    def _stem(self) -> str:
        return fresh_names("g", 1, self._taken)[0].removesuffix("1")

    def _free(self, letters: str) -> t.Variable:
        names = chain(letters, (f"{letters[0]}{number}" for number in count(1)))
        return t.Variable(next(name for name in names if name not in self._taken))

    def lines(self, step: Deduction | InvariantIdealWitness) -> list[Line]:
        if isinstance(step, InvariantIdealWitness):
            return self._ideal(step)
        *lines, last = self._deduction(step)
        is_plain = step.rule in ("holds", "every path", "no invariant") and not step.means
        means = " (by arithmetic)" if is_plain else _MEANS[step.means]
        return [*lines, replace(last, parts=(*last.parts, means))]

    def _deduction(self, step: Deduction) -> list[Line]:
        subjects = step.subjects
        match step.rule:
            case "goal":
                return [line(f"goal {step.line}", *(subjects or ["(too long to show)"]))]
            case "Darboux" | "Darboux outside" | "coupled":
                return [line("invariant", subjects[0]), line("", *self._growth(step))]
            case "implies" | "holds":
                stated = [f for f in subjects if isinstance(f, c.Formula)]
                if not stated or len(formula_text(stated[0])) > _LONGEST_CONCLUSION:
                    return [line(step.rule, "the postcondition")]
                return packed(step.rule, "", c.conjuncts(stated[0]))
            case "given" | "always" if subjects == (c.FALSE,):
                return [line("holds", "the claim, since no run starts at all")]
            case "given" | "always":
                return packed(step.rule, "", _conjuncts(subjects[0]))
            case "member" if _restates(step):
                generator = t.Variable(f"{self._stem}{step.combination[0][1]}")
                return [line("implies", "the equation to be shown, which is ", generator, " = 0")]
            case "member":
                return [line("implies", subjects[0], " = ", *self._combination(step.combination))]
            case "enclosure" | "transit":
                return [line("enclosure", _enclosure(step))]
            case "solved" if not subjects:
                return [line(f"line {step.line}", "the system's runs are polynomials in time")]
            case rule if rule in _STATEMENTS:
                label, lead = f"line {step.line}" if step.line else "", _STATEMENTS[rule]
                parts = [part for formula in subjects for part in _conjuncts(formula)]
                return packed(label, lead, parts) if parts else [line(label, lead)]
        return [
            line(label, *(subjects[part] if isinstance(part, int) else part for part in parts))
            for label, *parts in _WORDING[step.rule]
        ]

    def _growth(self, step: Deduction) -> Iterator[Part]:
        """The subjects are an inequality and, unless it is long, the cofactor of its margin."""
        yield "true at the start, and "
        match step.subjects[0]:
            case c.Compare(t.Variable() as margin, ">" | ">=", t.ZERO):
                pass
            case c.Compare(t.ZERO, "<" | "<=", t.Variable() as margin):
                pass
            case _:
                margin = self._free("pqmw")
                yield from ("its margin ", margin, " has ")
        yield from (margin, "' >= ")
        match step.subjects[1:]:
            case []:
                yield from ("a multiple of ", margin)
            case [t.ZERO] if step.rule == "coupled":
                yield "a sum of nonnegative multiples of the other margins"
                return
            case [t.ZERO]:
                yield t.ZERO
            case [cofactor]:
                yield from _times(cofactor, margin)
        if step.rule == "coupled":
            yield " + nonnegative multiples of the other margins"
        elif step.rule == "Darboux outside":
            yield from (" wherever ", c.Compare(margin, "<", t.ZERO))

    def _ideal(self, ideal: InvariantIdealWitness) -> list[Line]:
        names = [f"{self._stem}{number}" for number in ideal.generators]
        head = [self._free("JIK"), " = ⟨", *_numbered(names), "⟩"]
        body = [
            line("", t.Variable(name), " = ", generator)
            for name, generator in zip(names, ideal.generators.values(), strict=True)
        ]
        if len(names) == 1:
            lines = [line("witness", *head, ",  ", *body[0].parts)]
        else:
            lines = [line("witness", *head), *body]
        follows = " = 0 follows from the precondition" + _MEANS[ideal.means]
        lines.append(line("initial", *_numbered(names), follows))
        for index, (name, rate) in enumerate(zip(names, ideal.derivatives, strict=True)):
            label = "" if index else "invariant"
            lines.append(line(label, t.Variable(name), "' = ", *self._combination(rate)))
        return lines

    def _combination(self, combination: Combination | None) -> list[Part]:
        if combination is None:
            return ["a combination of the generators, as the certificate states"]
        parts: list[Part] = []
        for cofactor, member in combination:
            negative = len(cofactor) == 1 and cofactor.leading_coefficient() < 0
            parts.append((" - " if negative else " + ") if parts else ("-" if negative else ""))
            size = -cofactor if negative else cofactor
            parts += [] if size.is_one() else [size, "·"] if len(size) == 1 else ["(", size, ")·"]
            if isinstance(member, int):
                parts.append(t.Variable(f"{self._stem}{member}"))
            else:
                parts += ["(", member, ")"]
        return parts or [t.ZERO]


def _restates(member: Deduction) -> bool:
    """Whether it would repeat a long generator."""
    [(cofactor, _), *others] = member.combination
    return not others and cofactor.is_constant() and len(part_text(member.subjects[0])) > 40


def _times(cofactor: Part, margin: t.Variable) -> list[Part]:
    if cofactor in (t.ONE, t.Negative(t.ONE)):
        return [margin if cofactor == t.ONE else t.Negative(margin)]
    return ["(", cofactor, ")·", margin] if isinstance(cofactor, t.Sum) else [cofactor, "·", margin]


def _enclosure(step: Deduction) -> str:
    end, steps, tracks = step.subjects
    size = f"{steps} Taylor model step{'s' * (steps != '1')}"
    size += f", from {tracks} parts of the start" * (tracks not in ("0", "1"))
    if step.rule == "enclosure":
        return f"runs are safe until they leave the domain, by time {end} ({size})"
    return f"runs are safe up to time {end} ({size}); from there:"
