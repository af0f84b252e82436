"""Equations that seem to hold at the head of a loop, for the search for invariants."""

from __future__ import annotations

from collections.abc import Collection
from math import comb

from dlpost.logic import claim as c
from dlpost.logic import term as t
from dlpost.logic.discovery import reading_order
from dlpost.logic.poly import variable
from dlpost.logic.symbols import term_of
from dlpost.prove.goals.equational.observation import Observer
from dlpost.prove.workbench import Workbench

_MOST_PRODUCTS, _MOST_LAWS, _LONGEST_LAW = 350, 16, 40


def loop_laws(
    pre: c.Formula,
    loop: c.Loop,
    degree: int,
    bench: Workbench,
    names: Collection[str] | None = None,
    work: float = 0.4,
) -> list[c.Formula]:
    """Unproved laws of the runs from `pre`, the simplest first, or none if `work` is too little.

    The degree is lowered if there are many names.
    """
    if not all(c.is_plain(getattr(node, "condition", c.TRUE)) for node in c.nodes(loop)):
        return []
    own = c.names_in(pre, loop)
    ordered = sorted(own if names is None else own.intersection(names), key=reading_order)
    while degree > 1 and comb(len(ordered) + degree, degree) > _MOST_PRODUCTS:
        degree -= 1
    with bench.budget.allowing(work):
        observer = Observer(pre, loop, (), bench.budget)
        terms = [variable(observer.courses.table.ring, name) for name in ordered]
        laws = observer.laws(observer.loops[0], terms, degree).new
        short = [law for law in laws if not law.is_constant() and len(law) <= _LONGEST_LAW]
        return [c.Compare(term_of(law, {}), "=", t.ZERO) for law in short[:_MOST_LAWS]]
    return []
