"""The parts of formulas with ε and δ, however they are spelt."""

from __future__ import annotations

from dataclasses import dataclass, replace

from dlpost.kernel.programs.sequent import statements
from dlpost.logic import claim as c
from dlpost.logic import term as t

_TWO = t.Number("2")


@dataclass(frozen=True)
class Ball:
    """A formula holds where the squares of the `gaps` add up to less than each of the `limits`."""

    gaps: tuple[t.Term, ...]
    limits: tuple[t.Term, ...]


def _gaps(size: t.Term) -> list[t.Term] | None:
    """Of a sum of squares."""
    match size:
        case t.Sum(parts) if all(listed := [_gaps(part) for part in parts]):
            return [gap for own in listed for gap in own or ()]
        case t.Power(gap, t.Number("2")):
            return [gap]
        case t.Product((gap, other)) if gap == other:
            return [gap]
    return None


def ball_of(formula: c.Formula) -> Ball | None:
    gaps, limits = list[t.Term](), list[t.Term]()
    for part in c.conjuncts(formula):
        if not isinstance(part, c.Compare) or part.operator[0] not in "<>":
            return None
        size, limit = (part.left, part.right) if "<" in part.operator else (part.right, part.left)
        if isinstance(size, t.Call) and size.function in ("abs", "sqrt"):
            [inner] = size.arguments
            size = inner if size.function == "sqrt" else t.Power(inner, _TWO)
            limit = t.Power(limit, _TWO)
        if not (own := _gaps(size)):
            return None
        gaps += own
        limits.append(limit)
    return Ball(tuple(dict.fromkeys(gaps)), tuple(dict.fromkeys(limits))) if gaps else None


def peeled(formula: c.Formula, name: str) -> tuple[list[c.Formula], c.Formula]:
    """The premises and the conclusion of `name > 0 & forall x (P -> Q)`, and of its like."""
    if isinstance(formula, c.And) and len(formula.parts) == 2:
        sign, rest = formula.parts
        formula = rest if c.names_in(sign) == {name} else formula
    premises: list[c.Formula] = []
    while True:
        match formula:
            case c.Forall(_, body) if not premises:
                formula = body
            case c.Implies(left, right) if c.is_plain(left):
                premises, formula = [*premises, *c.conjuncts(left)], right
            case _:
                return premises, formula


def timed(formula: c.Formula) -> c.System | None:
    """The F of a box or a diamond over `t := 0; {F, t' = 1}`."""
    match statements(formula.program) if isinstance(formula, c.Box | c.Diamond) else ():
        case [c.Assign(clock, t.ZERO), c.System(equations) as system] if (
            clock,
            t.ONE,
        ) in equations:
            rest = replace(system, equations=tuple(row for row in equations if row[0] != clock))
            return None if clock in c.names_in(rest) else rest
    return None


def is_about_the_long_run(claim: c.Formula) -> bool:
    """Whether its programs are single systems, and it asks for a witness or a run near a point."""
    modal = [x for x in c.nodes(claim) if isinstance(x, c.Box | c.Diamond)]
    if not all(timed(x) or [*map(type, statements(x.program))] == [c.System] for x in modal):
        return False
    posts = (x.post.right if isinstance(x.post, c.Implies) else x.post for x in modal)
    asks = any(isinstance(x, c.Exists | c.Diamond) for x in c.nodes(claim))
    return asks and any(map(ball_of, posts))
