"""How hard one attempt at a program's proof tries."""

from __future__ import annotations

from dataclasses import dataclass

from dlpost.prove.methods.catalogue import EARLY, LAST, QUICK, SOLVER


@dataclass(frozen=True)
class Effort:
    name: str
    # Which sources of invariants are used: 0 annotations and the postcondition, 1 the claim's other
    # parts too, 2 what can be computed from them, 3 templates.
    breadth: int
    # How hard each obligation is tried: 0 exact algebra, 1 and 2 sums of squares, 3 and 4 Z3 too.
    depth: int
    # Choices are followed one by one while the program has no more paths than this.
    paths: int = 48
    # Whether a polynomial solution replaces its system, or is only one more fact about it.
    solving: bool = True
    # The cost up to which methods work, beyond the allowance, on a goal that the claim needs.
    patience: float = 0
    # Whether invariants of loops are sought, or only lemmas may take a proof past a loop.
    inducting: bool = True
    # Whether variants are sought for diamonds that state none.
    reaching: bool = True
    # Whether arithmetic turns to what is assumed in boxes and quantifiers.
    instantiating: bool = True
    # Whether ellipsoids for its modes are the only invariant that is sought for a loop.
    by_modes: bool = False

    @property
    def cost(self) -> float:
        """That of the dearest method that works on a system."""
        return (0, QUICK, EARLY, SOLVER, LAST)[self.depth]

    @property
    def work(self) -> float:
        """Its allowance, in nominal seconds."""
        return (4, 6, 15, 15, 200)[self.depth]

    @property
    def work_on_a_system(self) -> float:
        """Most of what is asked of a system is only guessed."""
        return (2, 2, 8, 12, 120)[self.depth]

    @property
    def work_on_a_diamond(self) -> float:
        return (4, 4, 6, 8, 30)[self.depth]


DEEPEST = 4
BY_LEMMAS = tuple(
    Effort("the lemmas", 0, depth, inducting=False, reaching=False) for depth in (1, 2, 3)
)
EFFORTS = (
    Effort("the stated invariants", 0, 1, reaching=False),
    Effort("invariants from the claim's parts", 1, 1),
    Effort("the stated invariants, harder", 0, 2),
    Effort("invariants from the claim's parts, harder", 1, 2, paths=600),
    Effort("computed invariants", 2, 1),
    Effort("invariants from templates", 3, 2),
    Effort("the stated invariants, by Z3", 0, 3),
    Effort("computed invariants, by Z3", 2, 3),
    Effort("invariants of solvable systems", 2, 2, solving=False),
    Effort("the stated invariants, with every method", 0, 4, paths=5000),
    Effort("all invariants, with every method", 3, 4, paths=600),
)
