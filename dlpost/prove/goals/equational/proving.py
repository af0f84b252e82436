"""Proofs of `pre -> [program] post` from equations that are offered at each loop."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import replace

from dlpost.kernel.programs.course import Operation, Repeat
from dlpost.kernel.programs.evidence import Derivation
from dlpost.kernel.programs.sequent import Scope, Sequent
from dlpost.logic import claim as c
from dlpost.logic import term as t
from dlpost.logic.poly import Poly, distinct
from dlpost.logic.rewriting import rebuilt
from dlpost.prove.goals.programs.prover import Prover
from dlpost.prove.workbench import Workbench

QUICK_ATTEMPTS = 2


def derivation(
    pre: c.Formula,
    box: c.Box,
    invariants: Mapping[Operation, Iterable[Poly]],
    bench: Workbench,
    attempts: int | None = None,
) -> Derivation | None:
    """With `attempts`, only the cheapest efforts are tried."""
    claim = c.Implies(pre, box)
    # In an annotation `old` is about the loop, so the program's start is named by its versions.
    _, opening = Sequent.opening(claim)
    scope, offered = Scope({}, opening.now), dict[int, list[Poly]]()
    for operation, polys in invariants.items():
        if isinstance(operation, Repeat):
            offered.setdefault(id(operation.source), []).extend(polys)

    def annotated(before: c.Program, after: c.Program) -> c.Program:
        if not isinstance(after, c.Loop | c.While | c.System):
            return after
        terms = (scope.term(bench.term(poly)) for poly in distinct(offered.get(id(before), ())))
        own = after.hints if bench.options.hints else ()
        return replace(after, hints=(*(c.Compare(term, "=", t.ZERO) for term in terms), *own))

    program, warnings = rebuilt(box.program, annotated), bench.warnings[:]
    prover = Prover(c.Implies(pre, c.Box(program, box.post)), (), bench)
    plan = next(filter(None, map(prover.attempt, prover.efforts[:attempts])), None)
    # Candidates that were dropped are not the user's hints.
    bench.warnings[:] = warnings
    return None if plan is None else prover.derivation(plan)
