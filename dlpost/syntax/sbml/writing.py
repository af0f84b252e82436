"""A model's definitions. Their text is for people, and is never read back."""

from __future__ import annotations

import re
from collections.abc import Iterable

from flint import fmpq

from dlpost.errors import Beyond, InputError
from dlpost.logic import claim as c
from dlpost.logic import term as t
from dlpost.logic.claim_text import LEAF, Printer
from dlpost.syntax.grammars import Fault
from dlpost.syntax.items import Definition, Lineage, Statement
from dlpost.syntax.sbml.dynamics import NOWHERE, Dynamics
from dlpost.syntax.sbml.mathml import MOST_PARTS
from dlpost.syntax.sbml.model import Model
from dlpost.syntax.sbml.naming import Names
from dlpost.syntax.sbml.values import as_term, names_in, sign
from dlpost.syntax.semantics.sizes import Sizes, check_names
from dlpost.syntax.tokens import KEYWORDS

_MOST_LISTED = 5
_SIGNS: dict[int, c.Operator] = {1: ">", 0: "=", -1: "<"}
# All that can be said of a quantity with no value.
_BOUNDS: dict[str, c.Operator] = {"species": ">=", "compartment": ">"}


class _NamingPrinter(Printer):
    """Writes a term that has been defined by its name."""

    def __init__(self) -> None:
        super().__init__()
        self.defined: dict[int, tuple[t.Term, Definition]] = {}
        self.used: dict[str, Definition] = {}
        self.variables: set[str] = set()
        self._parts = 0

    def term(self, term: t.Term) -> tuple[str, int]:
        self._parts += 1
        if self._parts > MOST_PARTS:
            raise Beyond(f"a model whose formulas, written out, have over {MOST_PARTS:,} parts")
        if isinstance(term, t.Variable):
            self.variables.add(term.name)
            return term.name, LEAF
        if id(term) not in self.defined:
            return super().term(term)
        _, definition = self.defined[id(term)]
        self.used[definition.name] = definition
        return definition.name, LEAF


class Conversion:
    def __init__(self, model: Model, file: str) -> None:
        self._model, self._file, self._names = model, file, (names := Names(model))
        self._start, self._printer = Dynamics(model, names, None), _NamingPrinter()
        self.statements: list[Statement] = []
        # On the model, and on what has the parameters as constants.
        self.notes, self._symbolic_notes = list(model.notes), list[str]()
        quantities = model.quantities
        self._fixed = [k for k, q in quantities.items() if not (q.has_rule or model.evolves(k))]
        self._defined = {
            key: None
            for key in quantities
            if quantities[key].assignment is not None or model.has_amount_state(key)
        }
        self._note_names()
        constants = {key for key in self._fixed if quantities[key].kind != "speciesReference"}
        valued, symbolic = self._run(()), self._run(constants)
        while symbolic.pins:
            listed = _listed(sorted(names[key] for key in symbolic.pins))
            self._symbolic_notes.append(
                f"`Symbolic` too has the values of {listed}, which decide a condition or a rounding"
            )
            symbolic = self._run(constants := constants - symbolic.pins)
        terms = [
            value
            for run in (valued, symbolic)
            for value in (*run.values.values(), *map(run.derivative, names.states))
        ]
        self._clock = [names.clock] * (names.clock in names_in(*terms) or not names.states)
        if self._clock and names.clock != "time":
            self.notes.append(f"time is called `{names.clock}`")
        # The names that it leaves undefined, and that no earlier definition may stand in for.
        self.variables = {*map(names.__getitem__, self._fixed), *names.states.values()}
        self.variables.update(self._clock)

        conditions, twins = self._conditions(valued), self._twins(symbolic)
        self._shown: tuple[list[str], ...] = (self.notes,)
        self._system("Model", valued, {key: names[key] for key in self._defined})
        for name in ("Start", "Nonnegative"):
            self._conjunction(name, conditions[name])
        self._first_symbolic = len(self.statements)
        self._shown += (self._symbolic_notes,)
        self._system("Symbolic", symbolic, twins)
        for name in ("Values", "Rates"):
            self._conjunction(name, conditions[name])

    @property
    def text(self) -> str:
        """A script that means the same."""
        texts, cut = [statement.text for statement in self.statements], self._first_symbolic
        lines = [f"// note: {note}" for note in self.notes] + texts[:cut]
        lines += ["", "// With parameters as constants"]
        lines += [f"// note: {note}" for note in self._symbolic_notes] + texts[cut:]
        return "\n".join(lines) + "\n"

    def _note_names(self) -> None:
        renamed, states = self._names.renamed.items(), self._names.states.items()
        self.notes += [f"`{key}` is renamed `{name}`" for key, name in renamed if "." not in key]
        if local := [name for key, name in renamed if "." in key]:
            note = "local parameters that share an id are named after their reactions"
            self._symbolic_notes.append(f"{note}: {_listed(local)}")
        if amounts := [name for key, name in states if name != self._names[key]]:
            self.notes.append(f"amounts evolve where a compartment varies: {_listed(amounts)}")

    def _twins(self, run: Dynamics) -> dict[str, str]:
        """The name of each defined quantity beside `Symbolic`."""
        names, quantities = self._names, self._model.quantities
        twins = {key: names.new(f"{names[key]}_symbolic") for key in self._defined}
        for key, twin in twins.items():
            if twin != f"{names[key]}_symbolic":
                self.notes.append(f"beside `Symbolic`, `{names[key]}` is called `{twin}`")
        fixed = {names[key] for key in self._fixed if quantities[key].initial is not None}
        for key, twin in twins.items():
            if quantities[key].kind != "reaction" and names_in(run.value(key)) & fixed:
                self._symbolic_notes.append(
                    "assigned quantities have the parameters' values in them, in `Nonnegative` "
                    f"too; beside `Symbolic`, write `{twin}` for `{names[key]}`, and so on"
                )
                break
        return twins

    def _run(self, symbolic: Iterable[str]) -> Dynamics:
        run = Dynamics(self._model, self._names, self._start, symbolic)
        for key in self._defined:
            run.value(key)
        for key in self._names.states:
            run.derivative(key)
        return run

    def _let(self, name: str, value: t.Term | c.Node, text: str) -> Definition:
        """The text must be the last that was printed."""
        used, self._printer.used = self._printer.used, {}
        sizes, size, error = Sizes(), None, None
        for known in used.values():
            if known.size and isinstance(known.value, t.Term):
                sizes.remember(known.value, known.size)
        try:
            check_names(self._printer.variables, NOWHERE)
            for term in [value] if isinstance(value, t.Term) else c.terms_in(value):
                size = sizes.of(term, NOWHERE)
        except Fault as fault:
            error = InputError(f"in the model's `{name}`, {fault.message}", file=self._file)
        definition = Definition(name, lambda: c.TRUE if error else value, frozenset())
        definition.lineage, definition.used, definition.error = Lineage(self._shown), used, error
        definition.size = size if isinstance(value, t.Term) else None
        self._printer.variables = set()
        self.statements.append(Statement(f"let {name} := {text}", None, definition))
        return definition

    def _system(self, title: str, run: Dynamics, names: dict[str, str]) -> None:
        """The quantities that formulas define, under these names, and then the equations."""
        printer = self._printer
        for key, value in run.values.items():
            if key in names:
                text = printer.operand(term := as_term(value))
                # Outside brackets, an id such as `post` or `degree` would be read as a keyword.
                has_keyword = any(word in KEYWORDS for word in re.findall(r"\w+", text))
                definition = self._let(names[key], term, f"({text})" if has_keyword else text)
                if not isinstance(value, fmpq | t.Variable):
                    printer.defined.setdefault(id(term), (term, definition))
        rows = [(name, as_term(run.derivative(key))) for key, name in self._names.states.items()]
        rows += [(clock, t.ONE) for clock in self._clock]
        text = ",\n  ".join(f"{name}' = {printer.operand(rate)}" for name, rate in rows)
        self._let(title, c.System(tuple(rows)), f"{{\n  {text}\n}}")

    def _conjunction(self, name: str, parts: list[c.Compare]) -> None:
        text = " &\n  ".join(self._printer.formula(part)[0] for part in parts)
        self._let(name, c.all_of(parts), f"(\n  {text}\n)" if parts else "true")

    def _conditions(self, run: Dynamics) -> dict[str, list[c.Compare]]:
        quantities, names = self._model.quantities, self._names
        start, values, signs, unset = [], [], [], []
        for key, name in (names.states | {key: names[key] for key in self._fixed}).items():
            kind, variable, is_state = quantities[key].kind, t.Variable(name), key in names.states
            if quantities[key].initial is None:
                unset.append(name)
                bound = [c.Compare(variable, _BOUNDS[kind], t.ZERO)] if kind in _BOUNDS else []
                start += bound
                signs += [] if is_state else bound
                continue
            equation = c.Compare(variable, "=", as_term(value := self._start.state(key)))
            if is_state or kind == "species":
                start.append(equation)
            if not is_state:
                values.append(equation)
                side = sign(value)
                signs.append(
                    equation if side is None else c.Compare(variable, _SIGNS[side], t.ZERO)
                )
        if unset:
            allowed = "any amount >= 0, any size > 0 and any value of a parameter"
            self.notes.append(
                f"the model has no value for {_listed(unset)}; `Start` allows {allowed}"
            )
        start += [c.Compare(t.Variable(clock), "=", t.ZERO) for clock in self._clock]
        species = (key for key in quantities if quantities[key].kind == "species")
        terms = (
            as_term(run.value(key)) if key in self._defined else t.Variable(names[key])
            for key in species
        )
        nonnegative = [c.Compare(term, ">=", t.ZERO) for term in terms]
        return {"Start": start, "Nonnegative": nonnegative, "Values": values, "Rates": signs}


def _listed(names: Iterable[str]) -> str:
    quoted = [f"`{name}`" for name in names]
    more = f" and {len(quoted) - _MOST_LISTED} more" if len(quoted) > _MOST_LISTED else ""
    return ", ".join(quoted[:_MOST_LISTED]) + more
