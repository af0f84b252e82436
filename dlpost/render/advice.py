"""What to do next about an `unknown`, with the text to paste."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

from dlpost.logic import claim as c
from dlpost.logic.query import Check, LongRun, Use
from dlpost.logic.rewriting import has_steps, owners
from dlpost.outcome import Line, Part, line
from dlpost.render.statements import as_lemma, goal_name, head_of, statement_parts, statement_text
from dlpost.render.unknown import LONGEST_STATEMENT, brief, conclusion, obligations
from dlpost.session.record import Record


class Advice(NamedTuple):
    words: tuple[Part, ...] = ()
    # Each with the words before its claim.
    statements: tuple[tuple[Check, str], ...] = ()

    @property
    def texts(self) -> list[str]:
        return [statement_text(*statement) for statement in self.statements]


def advice_lines(record: Record, unfold: str | None) -> list[Line]:
    advice = next_step(record)
    pasted = [line("", *statement_parts(*statement)) for statement in advice.statements]
    if unfold and sum(map(len, advice.texts)) > 2 * LONGEST_STATEMENT:
        pasted = [line("", f"… ({unfold} has the text to paste)")]
    return [line("next", *advice.words), *pasted] if advice.words else []


def next_step(record: Record) -> Advice:
    """What is most likely to help."""
    outcome, task = record.outcome, record.query.task if record.query else None
    impasse, remedy = (
        outcome.impasse,
        (outcome.reason or "").partition("; try ")[2].partition(";")[0],
    )
    if isinstance(task, LongRun) and (not remedy or "timeout" in remedy):
        return Advice((f"try {remedy}; or " * bool(remedy) + _for_long_run(task),))
    if impasse is None or not isinstance(task, Check):
        return Advice((f"try {remedy}",) if remedy else ())
    if impasse.suspicion:
        return Advice(
            ("the claim is probably false: exclude that start, or allow what its run does",)
        )
    if not impasse.options.hints and (task.hints or task.lemmas or has_steps(task.claim)):
        return Advice(("turn hints on: the claim has some, and they were ignored",))
    if remedy and "timeout" not in remedy:
        return Advice((f"try {remedy}",))
    words, statements = _step(record, task)
    if impasse.options.certified:
        words = ("turn `certified` off, so that Z3 may settle the arithmetic; or ", *words)
    if remedy and impasse.untried:
        words = (f"try {remedy} (untried: {impasse.untried[0]}); or ", *words)
    return Advice(words, statements)


def _for_long_run(task: LongRun) -> str:
    hint = "add `using V`, with a term V that is least on the target and never rises"
    if task.functions:
        hint = "see that V is least on the target and never rises, as `lie` and `check` can show"
    if task.kind == "converges" and isinstance(task.program, c.System):
        return (
            f"{hint}; `equilibria` shows where else runs may rest, and `region` which starts serve"
        )
    return hint


def _step(record: Record, task: Check) -> Advice:
    outcome, goals, head = record.outcome, obligations(record), head_of(record)
    known = outcome.annotated(task)

    def going_on(*words: Part) -> Advice:
        if known == task or not outcome.hints:
            return Advice(words)
        return Advice((*words, ". So far:"), ((known, head),))

    for dropped in sorted(outcome.dropped, key=lambda hint: hint.cause != "step"):
        if dropped.cause == "step":
            return going_on(
                "add to the hint ", dropped.hint, " a condition that rules out that state"
            )
        if dropped.cause != "undecided":
            return going_on(
                "replace the hint ", dropped.hint, " by one that holds in that state too"
            )
    if choice := next(_choices(task.claim), None):
        return Advice((choice,))
    loops = [owner for owner in owners(task.claim) if not isinstance(owner, c.System)]
    if false := next((goal for goal in goals if goal.false_at is not None), None):
        named = (x for x in loops if f"loop on line {x.line}," in false.place)
        if loop := next(named, loops[-1] if loops else None):
            return going_on(f"give {_loop(loop)} an `@invariant(...)` that rules out that state")
        return going_on("strengthen the precondition or an `@assert` to rule out that state")
    if all(goal.place for goal in goals):
        taken = c.names_in(task.claim) | {record.item.label or "", *(x.name for x in task.lemmas)}
        uses: list[Use] = []
        for obligation in goals:
            taken.add(name := goal_name("Goal", 1, taken))
            uses.append(Use(name, obligation.claim))
        lemmas = (
            (as_lemma(goal, task), f"lemma {use.name} :=")
            for use, goal in zip(uses, goals, strict=True)
        )
        last = (replace(known, lemmas=(*task.lemmas, *uses)), head)
        words = "prove what is open as a lemma, with hints of its own, and then the claim:"
        return Advice((words,), (*lemmas, last))
    if bare := [loop for loop in loops if not loop.hints and not task.hints]:
        return going_on(f"give {_loop(bare[0])} an invariant, with `@invariant(...)`")
    if not owners(task.claim):
        return Advice(("split the claim with `using cases(...)`, or prove a part as a lemma",))
    goal = brief(conclusion(goals[0].claim))
    return going_on("with `using`, give an invariant that holds at the start and implies ", goal)


def _loop(loop: c.Loop | c.While) -> str:
    return f"the loop on line {loop.line}"


def _choices(formula: c.Formula) -> Iterator[str]:
    """What a proof has to choose, and no annotation does."""
    falls = "a term that is bounded below and falls steadily until the goal holds"
    match formula:
        case c.Exists(name, body, values):
            if not values:
                yield f"say which value to take, with `exists {name} @value(...)`"
            yield from _choices(body)
        case c.Diamond(program, post):
            for node in c.nodes(program):
                match node:
                    case c.Loop(variants=()) | c.While(variants=()):
                        yield f"give {_loop(node)} a `@variant(...)`: {falls}"
                    case c.System(variants=(), values=()):
                        how = f"`@value(...)`, how long to run, or `@variant(...)`, {falls}"
                        yield f"give the system on line {node.line} {how}"
                    case c.Assign(name, None, values=()):
                        yield f"say which value to take, with `{name} := * @value(...)`"
            yield from _choices(post)
        case c.Implies(_, inner) | c.Forall(_, inner) | c.Box(_, inner):
            yield from _choices(inner)
        case c.And(parts) | c.Or(parts):
            yield from (choice for part in parts for choice in _choices(part))
