"""A model as a `.dl` script."""

from __future__ import annotations

import re
from collections.abc import Iterable

from flint import fmpq

from dlpost.errors import Beyond
from dlpost.logic import term as t
from dlpost.logic.claim_text import LEAF, Printer
from dlpost.syntax import limits
from dlpost.syntax.sbml.dynamics import AtStart, InRun
from dlpost.syntax.sbml.model import Model
from dlpost.syntax.sbml.naming import Names
from dlpost.syntax.sbml.values import Value, as_term, sign
from dlpost.syntax.tokens import KEYWORDS

_QUERIES = [
    'laws "conservation" [Model] degree 1',
    'check "nonnegative" Start -> [Model] Nonnegative',
]
_MOST_LISTED, _MOST_PARTS = 5, limits.TERM_SIZE // 5


def parts_of_script(model: Model, with_queries: bool) -> tuple[str, str]:
    """What has the parameters' values in it, and what has their names."""
    writer = _Writer(model)
    first = writer.valued.lines + _QUERIES * with_queries
    return "\n".join(first), "\n".join(writer.symbolic.lines)


class _Part:
    def __init__(self) -> None:
        self.lines: list[str] = []
        self._notes = 0

    def note(self, text: str) -> None:
        self.lines.insert(self._notes, f"// note: {text}")
        self._notes += 1

    def term(self, name: str, text: str) -> None:
        # Outside brackets, an id such as `post` or `degree` would be read as a keyword.
        has_keyword = any(word in KEYWORDS for word in re.findall(r"\w+", text))
        self.lines.append(f"let {name} := ({text})" if has_keyword else f"let {name} := {text}")

    def system(self, name: str, rows: list[str]) -> None:
        self.lines.append(f"let {name} := {{\n  " + ",\n  ".join(rows) + "\n}")

    def conjunction(self, name: str, parts: list[str]) -> None:
        body = "(\n  " + " &\n  ".join(parts) + "\n)" if parts else "true"
        self.lines.append(f"let {name} := {body}")


class _NamingPrinter(Printer):
    """Writes a term that has been defined by its name."""

    def __init__(self) -> None:
        super().__init__()
        self._defined: dict[int, tuple[Value, str]] = {}
        self.variables: set[str] = set()
        self._parts = 0

    def define(self, name: str, value: Value) -> None:
        if not isinstance(value, fmpq | t.Variable):
            self._defined.setdefault(id(value), (value, name))

    def text(self, value: Value) -> str:
        return self.operand(as_term(value))

    def term(self, term: t.Term) -> tuple[str, int]:
        self._parts += 1
        if self._parts > _MOST_PARTS:
            raise Beyond(f"a model whose formulas, written out, have over {_MOST_PARTS:,} parts")
        if isinstance(term, t.Variable):
            self.variables.add(term.name)
            return term.name, LEAF
        defined = self._defined.get(id(term))
        return (defined[1], LEAF) if defined else super().term(term)


class _Writer:
    def __init__(self, model: Model) -> None:
        self._model, self._names, self._printer = model, Names(model), _NamingPrinter()
        self._start = AtStart(model, self._names)
        self.valued, self.symbolic = _Part(), _Part()
        for note in model.notes:
            self.valued.note(note)
        quantities = model.quantities
        self._species = [key for key in quantities if quantities[key].kind == "species"]
        self._fixed = [key for key in quantities if model.is_fixed(key)]
        self._defined = {
            key: None
            for key in quantities
            if quantities[key].assignment or model.has_amount_state(key)
        }
        self._note_names()
        self._write_systems()
        self._write_conditions()

    def _note_names(self) -> None:
        for key, name in self._names.renamed.items():
            if "." not in key:
                self.valued.note(f"`{key}` is renamed `{name}`")
        if local := [name for key, name in self._names.renamed.items() if "." in key]:
            note = "local parameters that share an id are named after their reactions"
            self.symbolic.note(f"{note}: {_listed(local)}")
        states = self._names.states
        if amounts := [name for key, name in states.items() if name != self._names[key]]:
            self.valued.note(f"amounts evolve where a compartment varies: {_listed(amounts)}")

    def _unset(self) -> dict[str, str]:
        """For each quantity with no value, all that can be said of it, which may be nothing."""
        names = {key: self._names[key] for key in self._fixed} | self._names.states
        quantities, bounds = self._model.quantities, {"species": ">= 0", "compartment": "> 0"}
        return {
            name: bounds.get(quantities[key].kind, "")
            for key, name in names.items()
            if not quantities[key].initial
        }

    def _evaluated(self, symbolic: set[str]) -> InRun:
        run = InRun(self._model, self._names, self._start, symbolic)
        for key in self._defined:
            run.value(key)
        for key in self._names.states:
            run.derivative(key)
        return run

    def _write_systems(self) -> None:
        quantities = self._model.quantities
        constants = {key for key in self._fixed if quantities[key].kind != "stoichiometry"}
        valued, symbolic = self._evaluated(set()), self._evaluated(constants)
        if symbolic.pins:
            listed = _listed(sorted(self._names[key] for key in symbolic.pins))
            self.symbolic.note(
                f"`Symbolic` too has the values of {listed}, which decide a condition or a rounding"
            )
            symbolic = self._evaluated(constants - symbolic.pins)
        texts = self._write_definitions(valued)
        rows = self._rows(valued)
        self._write_twins(symbolic, texts)
        symbolic_rows = self._rows(symbolic)
        self._has_clock = self._names.clock in self._printer.variables or not rows
        if self._has_clock and self._names.clock != "time":
            self.valued.note(f"time is called `{self._names.clock}`")
        clock = [f"{self._names.clock}' = 1"] * self._has_clock
        self.valued.system("Model", rows + clock)
        self.symbolic.system("Symbolic", symbolic_rows + clock)

    def _rows(self, run: InRun) -> list[str]:
        states = self._names.states.items()
        return [f"{name}' = {self._printer.text(run.derivative(key))}" for key, name in states]

    def _write_definitions(self, run: InRun) -> dict[str, str]:
        texts = {}
        for key, value in run.values.items():
            if key in self._defined:
                texts[key] = self._printer.text(value)
                self.valued.term(self._names[key], texts[key])
                self._printer.define(self._names[key], value)
        return texts

    def _write_twins(self, run: InRun, texts: dict[str, str]) -> None:
        """The definitions that `Symbolic` needs, where those of `Model` have values in them."""
        example = None
        for key, value in run.values.items():
            if key not in texts:
                continue
            if (text := self._printer.text(value)) == texts[key]:
                self._printer.define(self._names[key], value)
                continue
            is_reaction = self._model.quantities[key].kind == "reaction"
            if is_reaction and isinstance(value, t.Variable):
                continue
            self.symbolic.term(twin := self._names.new(f"{self._names[key]}_symbolic"), text)
            self._printer.define(twin, value)
            if not is_reaction:
                example = example or f"beside `Symbolic`, write `{twin}` for `{self._names[key]}`"
        if example:
            note = "assigned quantities have the parameters' values in them, in `Nonnegative` too"
            self.symbolic.note(f"{note}; {example}, and so on")

    def _write_conditions(self) -> None:
        quantities, names, text = self._model.quantities, self._names, _NamingPrinter().text
        start = [
            f"{name} = {text(self._start.state(key))}"
            for key, name in names.states.items()
            if quantities[key].initial
        ]
        values, signs = [], []
        for key in (key for key in self._fixed if quantities[key].initial):
            value = self._start.value(key)
            values.append(equation := f"{names[key]} = {text(value)}")
            relation = {1: ">", 0: "=", -1: "<", None: None}[sign(value)]
            signs.append(f"{names[key]} {relation} 0" if relation else equation)
            if quantities[key].kind == "species":
                start.append(equation)
        if unset := self._unset():
            allowed = "any amount >= 0, any size > 0 and any value of a parameter"
            self.valued.note(
                f"the model has no value for {_listed(unset)}; `Start` allows {allowed}"
            )
            start += [f"{name} {bound}" for name, bound in unset.items() if bound]
            fixed = (names[key] for key in self._fixed)
            signs += [f"{name} {unset[name]}" for name in fixed if unset.get(name)]
        self.valued.conjunction("Start", start + [f"{names.clock} = 0"] * self._has_clock)
        self.valued.conjunction("Nonnegative", [f"{names[key]} >= 0" for key in self._species])
        self.symbolic.conjunction("Values", values)
        self.symbolic.conjunction("Rates", signs)


def _listed(names: Iterable[str]) -> str:
    quoted = [f"`{name}`" for name in names]
    more = f" and {len(quoted) - _MOST_LISTED} more" if len(quoted) > _MOST_LISTED else ""
    return ", ".join(quoted[:_MOST_LISTED]) + more
