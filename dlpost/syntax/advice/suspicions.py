"""Warnings about queries that are right by the manual, and probably not what was meant."""

from __future__ import annotations

from collections.abc import Iterator

from dlpost.logic import claim as c
from dlpost.logic import term as t
from dlpost.logic.claim_text import formula_text


def strays(names: set[str], place: str) -> Iterator[str]:
    for name in sorted(names):
        yield f"`{name}` occurs only in {place}, so it is an arbitrary constant; is it a slip?"


def of_claim(claim: c.Formula, hints: tuple[c.Formula, ...]) -> Iterator[str]:
    context: list[c.Formula] = []
    conclusion = claim
    while isinstance(conclusion, c.Implies):
        context, conclusion = [*context, conclusion.left], conclusion.right
    parts = list(c.nodes(conclusion))
    boxes = [part for part in parts if isinstance(part, c.Box)]
    if boxes and not any(isinstance(part, c.Iff | c.Diamond) for part in parts):
        read = t.variables(*c.terms_in(*(box.post for box in boxes)))
        names = read - c.bound_names(conclusion)
        if names:
            names -= c.names_in(*context, *(box.program for box in boxes))
            yield from strays(names, "the postcondition")
    owners = (part for part in parts if isinstance(part, c.System | c.Loop | c.While))
    if offered := [*hints, *(hint for owner in owners for hint in owner.hints)]:
        names = c.names_in(*offered) - c.bound_names(*offered)
        names -= {row[0] for part in parts for row in getattr(part, "ghosts", ())}
        yield from strays(names - c.names_in(claim), "a hint")


def of_constants(roots: list[c.Node], listed: set[str]) -> Iterator[str]:
    """Names that stay constant, although they were probably meant to change or to be known.

    `listed` are the names of a template, whose writer has seen them side by side.
    """
    parts = list(c.nodes(*roots))
    systems = [part for part in parts if isinstance(part, c.System)]
    terms = list(t.subterms(*c.terms_in(*roots), once=True))
    names = {term.name for term in terms if isinstance(term, t.Variable)}
    constants = names - c.bound_names(*roots)
    for system in (system for system in systems if system.domain is not c.TRUE):
        yield from _idle_domain(system, parts, constants)
    if not constants:
        return
    yield from _twins(systems, parts, constants - listed)
    for name in sorted(constants & {"pi", "π", "𝜋"}):
        if name in t.variables(*filter(_is_angle, terms)):
            yield f"`{name}` is an arbitrary constant; the number is written `pi()`"
    powers = (term for term in terms if isinstance(term, t.Power) and t.variables(term.exponent))
    if names := constants & {"e", "𝑒", "ℯ", "ⅇ"}:
        bases = {power.base.name for power in powers if isinstance(power.base, t.Variable)}
        for name in sorted(names & bases):
            yield f"`{name}` is an arbitrary constant; the exponential is written `exp(...)`"


def _is_angle(term: t.Term) -> bool:
    return isinstance(term, t.Call) and term.function in ("sin", "cos", "tan")


def _idle_domain(system: c.System, parts: list[c.Node], constants: set[str]) -> Iterator[str]:
    for condition in c.conjuncts(system.domain):
        names = c.names_in(condition)
        if not names or not names.isdisjoint(system.changing):
            continue
        # A program may test its mode in a domain. A clock is only ever set to zero.
        values = [p.value for p in parts if isinstance(p, c.Assign) and p.name in names]
        if any(value != t.ZERO for value in values):
            continue
        clock = min(
            names, key=lambda name: (name in constants, name != "t", not name.islower(), name)
        )
        yield (
            f"nothing in the domain condition `{formula_text(condition)}` evolves, so it stops no "
            f"run; if `{clock}` is a clock, add `{clock}' = 1`"
        )


def _twins(systems: list[c.System], parts: list[c.Node], constants: set[str]) -> Iterator[str]:
    rates = {name: rate for system in systems for name, rate in system.equations}
    folded = {name.casefold(): name for name in rates}
    pairs = {
        (constant, twin)
        for constant in constants
        if (twin := folded.get(constant.casefold())) and (twin, rates[twin]) != ("t", t.ONE)
    }
    if not pairs:
        return
    # Whoever writes `h <= H` or `n*(1 - n/N)` knows that there are two names.
    groups = [c.names_in(part) for part in parts if isinstance(part, c.Compare | c.Assign)]
    for names in (*groups, *map(t.variables, rates.values())):
        pairs -= {(name, twin) for name in names if (twin := folded.get(name.casefold())) in names}
    for constant, twin in sorted(pairs):
        yield (
            f"`{constant}` is a constant, and `{twin}` evolves; "
            "if they are one variable, spell them alike"
        )


def of_post(pre: c.Formula, changing: set[str], names: list[str]) -> Iterator[str]:
    """For a `post` over `names` with a precondition, which leaves the starting values out."""
    equations = (p for p in c.nodes(pre) if isinstance(p, c.Compare) and p.operator == "=")
    if changing and changing.isdisjoint(c.names_in(*equations)):
        listed = [*names, *(f"old({name})" for name in names if name in changing)]
        terms = ", ".join(listed) if len(listed) <= 24 else "..."
        yield (
            "with a precondition, laws cannot mention `old` values, and this one has no equation "
            f"for the start; to include them, add `over {terms}`"
        )
