"""Queries that have been read and wait to be run, and the names that they depend on."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from threading import Event

from dlpost.errors import InputError
from dlpost.logic.claim import TRUE, Formula
from dlpost.logic.query import Query
from dlpost.logic.record import record
from dlpost.outcome import Outcome
from dlpost.syntax.semantics.sizes import Size
from dlpost.syntax.semantics.values import Value, names_of


@dataclass(eq=False)
class Computed:
    """The set that `let name := post ...` stands for. It stays None if the query fails."""

    name: str
    formula: Formula | None = None
    finished: Event = field(default_factory=Event)


@dataclass(eq=False)
class Lemma:
    """What the query of `lemma name := ...` has answered, once it is `finished`."""

    # Whether the file says `lemma`. An archive's entry is one only by a tactic's suggestion.
    is_stated: bool = False
    verdict: str = "unknown"
    certificate: str | None = None
    stronger: Formula | None = None
    finished: Event = field(default_factory=Event)


@record
class Lineage:
    """What a statement inherits from the definitions that it uses."""

    # Notes on the models that they come from. Each list is emptied by the query that shows it.
    notes: tuple[list[str], ...] = ()
    # Why a query is unsupported, if it is.
    obstacle: str | None = None
    # The derivatives that were written with a prime, outside the left side of an equation.
    primed: frozenset[str] = frozenset()

    def __or__(self, other: Lineage) -> Lineage:
        notes = {id(listed): listed for listed in self.notes + other.notes if listed}
        obstacle = self.obstacle or other.obstacle
        return Lineage(tuple(notes.values()), obstacle, self.primed | other.primed)


class Definition:
    """What a name stands for. Until the queries behind it have run, their sets count as `true`,
    which is enough to find the faults of a whole script before any of it runs."""

    def __init__(
        self, name: str, evaluate: Callable[[], Value], needs: frozenset[Computed]
    ) -> None:
        self.name, self._evaluate, self.needs = name, evaluate, needs
        self._is_final, self._value = self.is_known, evaluate()
        self.lineage = Lineage()
        # The definitions that it was read with, and its size if it is a term.
        self.used: Mapping[str, Definition] = {}
        self.size: Size | None = None
        self.lemma: Lemma | None = None
        # A part of a model that is past the limits is a fault only of what uses it.
        self.error: InputError | None = None

    @cached_property
    def names(self) -> set[str]:
        return names_of(self.value)

    @staticmethod
    def of(computed: Computed) -> Definition:
        return Definition(computed.name, lambda: computed.formula or TRUE, frozenset([computed]))

    @property
    def is_known(self) -> bool:
        return all(computed.formula is not None for computed in self.needs)

    @property
    def value(self) -> Value:
        if not self._is_final and self.is_known:
            self._value, self._is_final = self._evaluate(), True
        return self._value


Definitions = Mapping[str, Definition]


@dataclass(eq=False)
class Item:
    kind: str
    label: str | None
    file: str
    line: int
    text: str
    # The query and its warnings. To be called once all of `needs` are finished.
    read: Callable[[], tuple[Query, list[str]]]
    needs: frozenset[Computed] = frozenset()
    gives: Computed | None = None
    # A fault in an archive's entry, which does not stop the others.
    error: InputError | None = None
    # The lemmas that it uses, which must be finished before it is read; and the one that it states.
    lemmas: tuple[Lemma, ...] = ()
    proves: Lemma | None = None

    def hand_on(self, outcome: Outcome | None) -> None:
        """Tell the later queries that wait for this one."""
        if self.gives:
            if outcome and outcome.formula is not None:
                self.gives.formula = outcome.formula
            elif outcome and outcome.ideal is not None:
                self.gives.formula = outcome.zero_set
            self.gives.finished.set()
        if self.proves:
            if outcome:
                self.proves.verdict, self.proves.certificate = outcome.verdict, outcome.certificate
                self.proves.stronger = outcome.stronger
            self.proves.finished.set()


@record
class Statement:
    text: str
    item: Item | None = None
    definition: Definition | None = None
    # The variables of a model, whose earlier definitions end here.
    frees: frozenset[str] = frozenset()

    def enter(self, definitions: dict[str, Definition]) -> None:
        for name in self.frees:
            definitions.pop(name, None)
        if self.definition:
            definitions[self.definition.name] = self.definition
