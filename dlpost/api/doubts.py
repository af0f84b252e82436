"""Whether a verdict on the statement that was written is one on the SymPy arguments."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, TypeAlias

from dlpost.logic import claim as c
from dlpost.logic import term as t
from dlpost.logic.claim_text import formula_text
from dlpost.logic.functions import FUNCTIONS
from dlpost.logic.query import Bound, Check, Equilibria, Laws, LongRun, Post, Task
from dlpost.logic.rewriting import has_old
from dlpost.outcome import Outcome

if TYPE_CHECKING:
    from dlpost.api.writer import Writer

_Conditioned: TypeAlias = Check | Bound | LongRun | Laws | Equilibria | Post
_REPAIR = "give what changes a plain symbol, and put its sign in the precondition"


def reviewed(outcome: Outcome, task: Task, write: Writer, ask: Callable[[Check], str]) -> Outcome:
    """The outcome, or `unknown` if it may be owed to what SymPy or the writer has assumed."""
    if not outcome.is_settled or not isinstance(task, _Conditioned):
        return outcome
    premises, program = _split(task)
    changing = c.bound_names(task.claim if isinstance(task, Check) else program or c.TRUE)
    if is_refuted := outcome.verdict == "refuted":
        outcome.warnings += write.caveats
    else:
        domain = c.conjuncts(program.domain) if isinstance(program, c.System) else []
        start = _entangled(premises[: write.added], premises[write.added :] + domain, write.merged)
        if start != c.TRUE and (verdict := _is_empty(start, ask)) != "refuted":
            return _unknown(
                outcome,
                f"with the signs of the symbols, and `x(0)` as the start at time 0, "
                f"{'no start satisfies' if verdict == 'proved' else 'no start was found for'} "
                f"`{formula_text(start)}`; use plain symbols, and write the precondition in `x(t)`",
            )
    if unseen := write.unseen(changing, is_refuted):
        return _unknown(
            outcome,
            f"SymPy has decided a comparison by itself, perhaps from a sign that "
            f"`{unseen[0]}` need not keep; {_REPAIR}, or write `true` and `false` as text",
        )
    signs = c.all_of(s for s in premises[: len(write.signs)] if c.names_in(s) & changing)
    if signs == c.TRUE:
        return outcome
    hints = task.hints if isinstance(task, Check | Bound | LongRun) else ()
    kept = program and Check(c.Implies(c.all_of(premises), c.Box(program, signs)), hints)
    if kept and ask(kept) == "proved":
        return outcome
    doubt = (
        f"SymPy has simplified the arguments as if `{formula_text(signs)}` held along every run, "
        f"and that was not proved; {_REPAIR}"
    )
    stands = isinstance(task, Laws | Equilibria | Post)
    if is_refuted and isinstance(task, Check):
        stands = _stays_refuted(task, signs, write.has_lost_domain, ask)
    if stands:
        return replace(outcome, warnings=[*outcome.warnings, doubt])
    return _unknown(outcome, doubt)


def _stays_refuted(
    task: Check, signs: c.Formula, has_lost_domain: bool, ask: Callable[[Check], str]
) -> bool:
    """Whether a run that keeps the signs violates the claim, or to lose them is to violate it."""
    box = task.claim
    while isinstance(box, c.Implies):
        box = box.right
    if not isinstance(box, c.Box):
        return False
    # Outside the box, `old(x)` would be `x`.
    is_comparable = not (has_lost_domain or has_old(box.post))
    if is_comparable and ask(Check(c.Implies(box.post, signs))) == "proved":
        return True
    if isinstance(program := box.program, c.System):
        program = replace(program, domain=c.all_of([program.domain, signs]))
    within = c.Box(program, c.Implies(signs, box.post))
    return ask(Check(c.Implies(c.all_of(_split(task)[0]), within))) == "refuted"


def _split(task: _Conditioned) -> tuple[list[c.Formula], c.Program | None]:
    """The conjuncts of the precondition, and the program that follows it."""
    if not isinstance(task, Check):
        return c.conjuncts(task.pre), task.system if isinstance(
            task, Laws | Equilibria
        ) else task.program
    premises, claim = list[c.Formula](), task.claim
    while isinstance(claim, c.Implies):
        premises, claim = premises + c.conjuncts(claim.left), claim.right
    return premises, claim.program if isinstance(claim, c.Box) else None


def _entangled(added: list[c.Formula], own: list[c.Formula], merged: set[str]) -> c.Formula:
    """The conjuncts that the writer's additions could contradict, with those additions."""
    if not added and not merged:
        return c.TRUE
    reached, linked = merged | c.names_in(*added), list[c.Formula]()
    pending = {part: c.names_in(part) for part in own}
    while near := [part for part, names in pending.items() if names & reached or not names]:
        linked += near
        reached.update(*map(pending.pop, near))
    # A name with a `let` has become a term, whose sign may be impossible by itself.
    are_free = all(isinstance(a, c.Compare) and isinstance(a.left, t.Variable) for a in added)
    return c.TRUE if are_free and not linked else c.all_of(added + linked)


def _is_empty(start: c.Formula, ask: Callable[[Check], str]) -> str:
    """An exact start is easiest to find where the functions have rational values."""
    pins: list[c.Formula] = []

    def pinned(term: t.Term) -> t.Term:
        term = t.map_operands(term, pinned)
        if (
            isinstance(term, t.Call)
            and t.variables(term)
            and (exact := FUNCTIONS[term.function].exact)
        ):
            pins.append(c.Compare(term.arguments[0], "=", t.rational(exact[0])))
            return t.rational(exact[1])
        return term

    special = c.map_terms(start, pinned) if c.is_plain(start) else start
    if pins and ask(Check(c.Not(c.all_of([*pins, special])))) == "refuted":
        return "refuted"
    return ask(Check(c.Not(start)))


def _unknown(outcome: Outcome, reason: str) -> Outcome:
    return Outcome("unknown", reason=reason, warnings=outcome.warnings, seconds=outcome.seconds)
