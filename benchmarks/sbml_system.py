"""A converted SBML model in floating point, evaluated by code that the prover does not use."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from scipy.integrate import solve_ivp

from dlpost.logic import claim as c
from dlpost.logic import term as t
from dlpost.syntax.sbml import converted
from dlpost.syntax.script import Script
from dlpost.syntax.source import Source

_FUNCTIONS = {"ln": np.log, "atan": np.arctan, "min": min, "max": max, "pi": lambda: math.pi}


def evaluate(term: t.Term, values: Mapping[str, Any]) -> Any:
    parts = [evaluate(part, values) for part in t.operands(term)]
    match term:
        case t.Number(text):
            return np.float64(text)
        case t.Variable(name):
            return values[name]
        case t.Sum():
            return sum(parts)
        case t.Product():
            return math.prod(parts)
        case t.Negative():
            return -parts[0]
        case t.Inverse():
            return 1 / parts[0]
        case t.Power():
            return parts[0] ** parts[1]
    return (_FUNCTIONS.get(term.function) or getattr(np, term.function))(*parts)


def term_of_text(text: str) -> t.Term:
    (script := Script()).add(Source(f"let Law := ({text})", "<law>"))
    return script.definitions["Law"].value


class Converted:
    """The definitions that a model gives a script."""

    def __init__(self, path: Path) -> None:
        model = converted(Source.read(path))
        self.defined = {s.definition.name: s.definition.value for s in model.statements}
        self._renamed = dict(re.findall(r"`(\w+)` is renamed `(\w+)`", model.text))
        self.states = [name for name, _ in self.defined["Model"].equations]
        self.start, self.parameters = self._solved("Start"), self._solved("Values")
        self._open = {name: x for name, x in self.start.items() if name not in self.states}
        self.parameters |= self._open

    def _solved(self, name: str) -> dict[str, float]:
        parts = (node for node in c.nodes(self.defined[name]) if isinstance(node, c.Compare))
        # Where the model gives no value, simulators take an amount of 0 and a size of 1.
        return {p.left.name: evaluate(p.right, {}) + (p.operator == ">") for p in parts}

    def name(self, sbml_id: str) -> str:
        return self._renamed.get(sbml_id, sbml_id)

    def value(self, sbml_id: str, state: Mapping[str, Any]) -> Any:
        name = self.name(sbml_id)
        return evaluate(self.defined.get(name, t.Variable(name)), {**self.parameters, **state})

    def rates(self, system: str, state: Mapping[str, float]) -> list[float]:
        values = {**(self.parameters if system == "Symbolic" else self._open), **state}
        return [evaluate(rate, values) for _, rate in self.defined[system].equations]

    def course(self, system: str, times: np.ndarray) -> list[dict[str, float]]:
        def named(point: np.ndarray) -> dict[str, float]:
            return dict(zip(self.states, point, strict=True))

        run = solve_ivp(
            lambda _, point: self.rates(system, named(point)),
            (0, times[-1]),
            [self.start[name] for name in self.states],
            method="LSODA",
            t_eval=times,
            rtol=1e-10,
            atol=1e-14,
        )
        return [named(point) for point in run.y.T]
