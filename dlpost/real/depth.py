"""How hard the prover tries."""

from __future__ import annotations

from dataclasses import replace

from dlpost.logic.record import record


@record
class Depth:
    """How hard to try: the largest SDP's work, how far to raise its degree, and Z3's work."""

    work: float = 0
    raises: int = 0
    solver_seconds: float = 0

    def with_solver(self, seconds: float) -> Depth:
        return replace(self, solver_seconds=seconds)


ALGEBRAIC = Depth()
LIGHT = Depth(0.25, 0)
NORMAL = Depth(1.5, 1)
THOROUGH = Depth(10, 2)
