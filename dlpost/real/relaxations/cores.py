"""Which hypotheses a contradiction seems to need. Idle ones make every program larger.

Each is dropped if the others still have no solution, as in Chinneck and Dravnieks's deletion filter
(1991): `y < 5` goes from `x > 1 & y < 5 & x^2 < 1`.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence

from dlpost.logic.formula import Atom

_FEW = 12


def core(
    atoms: Sequence[Atom], optional: Sequence[Atom], has_solution: Callable[[list[Atom]], bool]
) -> list[Atom]:
    """The atoms less those of `optional`, taken in order, without which there is no solution."""
    kept = list(atoms)
    # Many hypotheses are dropped in batches, and a batch that is needed is halved.
    step = len(optional) // 3 if len(optional) > _FEW else 1
    batches = [optional[start : start + step] for start in range(0, len(optional), step)]
    while batches:
        batch = batches.pop(0)
        if not has_solution(rest := [atom for atom in kept if atom not in batch]):
            kept = rest
        elif half := len(batch) // 2:
            batches[:0] = batch[:half], batch[half:]
    return kept
