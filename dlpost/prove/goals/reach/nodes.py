"""The tree of moves that a search builds, and its certificate."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace

from dlpost.kernel.reach.entries import Cell
from dlpost.kernel.reach.evidence import Entry, Exploration, Land, Move
from dlpost.kernel.reach.rule import Stop, Walker
from dlpost.kernel.reach.states import States
from dlpost.logic.dependence import reachable
from dlpost.outcome import Box
from dlpost.prove.goals.reach.model import Key, Model

PRECISION = 96


class Stuck(Exception):
    """This attempt cannot go on. A finer one may."""

    def __init__(self, reason: str, stop: Stop | None = None) -> None:
        super().__init__(reason)
        self.stop = stop


class Endless(Stuck):
    """A finer attempt would end in the same way."""


@dataclass(frozen=True)
class Fineness:
    """Errors, as shares of the range that each variable has covered."""

    level: int

    @property
    def error(self) -> float:
        """Of one step."""
        return 0.02 / 3.0**self.level

    @property
    def inflation(self) -> float:
        """The room that an entry gets, so that later sets may land in it."""
        return 0.02 / 3.0**self.level

    @property
    def stride(self) -> float:
        """How far a set moves in a step in which it may jump."""
        return 0.2 / 1.8**self.level

    @property
    def grain(self) -> float:
        """The width up to which sets are merged."""
        return 0.8 / 2**self.level if self.level else math.inf

    @property
    def halvings(self) -> int:
        return (0, 2, 3, 5, 6, 8, 9)[self.level]

    @property
    def model_error(self) -> float:
        """Of an affine model, as a share of the speed."""
        return 0.03 / 1.7**self.level

    @property
    def lineages(self) -> int:
        """How many sets in one mode are followed apart, since a hull loses more than any step."""
        return int(3 * 3**self.level)


@dataclass
class Lineage:
    """What a set has been through since it was last merged with others."""

    times: tuple[float, float] = (0, 0)
    halves: tuple[int, ...] = ()
    # How often it has been at each cut point, and its box at the last power of two.
    visits: dict[Key, tuple[int, Box]] = field(default_factory=dict)
    origin: Tree | None = None


@dataclass(eq=False)
class Node:
    stop: Stop
    lineage: Lineage
    move: Move | None = None
    children: list[Node] = field(default_factory=list)
    # A box around the set, once it is needed; and whether its walls cut off much of its shape.
    box: Box | None = None
    is_cut: bool = False

    def make(self, move: Move, stops: Iterable[Stop] = ()) -> list[Node]:
        self.move, self.children = move, [Node(stop, self.lineage) for stop in stops]
        return self.children

    def take(self, move: Move, walker: Walker) -> list[Node]:
        found = self.make(move, walker.moved(self.stop, move, ()))
        self.release()
        return found

    def release(self) -> None:
        """Its set is not needed again, and long chains of them would fill the memory."""
        self.stop = self.stop._replace(states=States.within(self.stop.states.space, {}))


@dataclass(eq=False)
class Tree:
    """An entry, and the tree that starts in it."""

    number: int
    cell: Cell
    box: Box
    roots: list[Node]
    lineage: Lineage
    is_superseded: bool = False
    # The failed linear programs for a landing, and the landings to pass over before the next.
    failures: int = 0
    pause: int = 0


def walk(roots: Sequence[Node]) -> Iterator[Node]:
    pending = list(reversed(roots))
    while pending:
        yield (node := pending.pop())
        pending += reversed(node.children)


def needed(roots: Sequence[Node], entries: Sequence[Tree]) -> list[Tree]:
    def landings(own: Sequence[Node]) -> list[int]:
        return [node.move.entry for node in walk(own) if isinstance(node.move, Land)]

    numbers = reachable(landings(roots), lambda number: landings(entries[number].roots))
    return [entries[number] for number in sorted(numbers)]


def certificate(model: Model, roots: Sequence[Node], kept: Sequence[Tree]) -> Exploration:
    numbers = {tree.number: number for number, tree in enumerate(kept)}
    every = walk([*roots, *(root for tree in kept for root in tree.roots)])
    moves = (node.move for node in every if node.move is not None)
    entries: tuple[Entry, ...] = tuple(tree.cell.entry for tree in kept)
    renumbered = (replace(m, entry=numbers[m.entry]) if isinstance(m, Land) else m for m in moves)
    return Exploration(model.space.table, model.space.names, PRECISION, entries, tuple(renumbered))
