"""The `.dl` name of each of a model's ids."""

from __future__ import annotations

import re
from collections import Counter

from dlpost.logic.names import fresh, is_name
from dlpost.syntax.sbml.model import Model

DEFINED = ("Model", "Symbolic", "Start", "Values", "Rates", "Nonnegative")


class Names:
    def __init__(self, model: Model) -> None:
        own = {key: key.rpartition(".")[2] for key in model.quantities}
        uses = Counter(own.values())
        self._taken = {*DEFINED, *uses}
        self._names: dict[str, str] = {}
        self.renamed: dict[str, str] = {}
        for key, name in own.items():
            # A local parameter keeps its id if nothing else has it.
            if name in DEFINED or not is_name(name) or (name != key and uses[name] > 1):
                name = self.renamed[key] = self.new(re.sub(r"\W", "_", key, flags=re.ASCII))
            self._names[key] = name
        # The variable that evolves for each id.
        self.states = {
            key: self.new(f"{name}_amount") if model.has_amount_state(key) else name
            for key, name in self._names.items()
            if model.evolves(key)
        }
        self.clock = self.new("time")

    def __getitem__(self, key: str) -> str:
        return self._names[key]

    def new(self, stem: str) -> str:
        is_free = is_name(stem) and stem not in self._taken
        name = stem if is_free else fresh(stem if is_name(f"{stem}_") else f"_{stem}", self._taken)
        self._taken.add(name)
        return name
