"""What a model's ids stand for, and how fast they change: at the start, or during a run."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from contextlib import suppress

from flint import fmpq
from lark import Token

from dlpost.errors import Beyond
from dlpost.logic.term import Variable
from dlpost.syntax.grammars import Fault
from dlpost.syntax.sbml import values as v
from dlpost.syntax.sbml.formulas import Formulas
from dlpost.syntax.sbml.model import Model
from dlpost.syntax.sbml.naming import Names
from dlpost.syntax.sbml.values import ZERO, Value
from dlpost.syntax.semantics.expansion import expanded
from dlpost.syntax.semantics.sizes import Sizes
from dlpost.syntax.semantics.statement import is_unwieldy

NOWHERE = Token("NAME", "")


class Dynamics(Formulas):
    """At the start; or, given that, in a run, where of what is fixed the `symbolic` stay names."""

    def __init__(
        self, model: Model, names: Names, start: Dynamics | None, symbolic: Iterable[str] = ()
    ) -> None:
        super().__init__({*names.states.values(), names.clock}, names.clock)
        self._model, self._names, self._start = model, names, start
        self._symbolic = {names[key]: key for key in symbolic}
        # The symbolic quantities whose values were needed after all.
        self.pins: set[str] = set()
        # In an order in which each comes after those that it uses.
        self.values: dict[str, Value] = {}
        self._derivatives: dict[str, Value] = {}
        self._pending: set[tuple[int, str]] = set()
        self._sizes = Sizes()

    def _once(self, known: dict[str, Value], key: str, compute: Callable[[str], Value]) -> Value:
        if key not in known:
            if (entry := (id(known), key)) in self._pending:
                origin = self._model.quantities[key].origin
                raise origin.error(f"`{key}` is defined in terms of itself")
            self._pending.add(entry)
            known[key] = compute(key)
        return known[key]

    def now(self) -> Value:
        return Variable(self._names.clock) if self._start else ZERO

    def value(self, key: str) -> Value:
        return self._once(self.values, key, self._value)

    def _value(self, key: str) -> Value:
        model, name = self._model, self._names[key]
        if (quantity := model.quantities[key]).assignment is not None:
            value = self.evaluate(quantity.assignment)
            with suppress(Fault):
                is_link = quantity.kind != "reaction" and not isinstance(value, fmpq)
                if is_link and is_unwieldy(self._sizes.of(v.as_term(value), NOWHERE), 1000):
                    return expanded(v.as_term(value))
            return value
        if self._start is None:
            if quantity.initial is not None:
                return self.evaluate(quantity.initial)
            if model.evolves(key) or quantity.kind == "speciesReference":
                raise Beyond(f"a formula that needs the missing initial value of `{key}`")
            return Variable(name)
        if quantity.compartment and model.has_amount_state(key):
            return v.divide(Variable(self._names.states[key]), self.value(quantity.compartment))
        is_named = model.evolves(key) or name in self._symbolic
        return Variable(name) if is_named else self._start.value(key)

    def state(self, key: str) -> Value:
        """The value of the variable that evolves for this id."""
        compartment = self._model.quantities[key].compartment
        if compartment and self._model.has_amount_state(key):
            return v.multiply(self.value(key), self.value(compartment))
        return self.value(key)

    def derivative(self, key: str) -> Value:
        """That of its state."""
        return self._once(self._derivatives, key, self._derivative)

    def _derivative(self, key: str) -> Value:
        quantity = self._model.quantities[key]
        if quantity.rate is not None:
            return self.evaluate(quantity.rate)
        if not quantity.flows:
            return ZERO
        flow = v.add(*map(self.evaluate, quantity.flows))
        if quantity.conversion is not None:
            flow = v.multiply(self.evaluate(quantity.conversion), flow)
        if quantity.compartment is None or self._model.has_amount_state(key):
            return flow
        return v.divide(flow, self.value(quantity.compartment))

    def rate_of(self, key: str) -> Value:
        quantity = self._model.quantities[key]
        if quantity.assignment is not None:
            raise Beyond(f"`rateOf` a quantity that a formula assigns (`{key}`)")
        if quantity.compartment is None or not self._model.has_amount_state(key):
            return self.derivative(key)
        dilution = v.multiply(self.value(key), self.rate_of(quantity.compartment))
        flow = v.subtract(self.derivative(key), dilution)
        return v.divide(flow, self.value(quantity.compartment))

    def pinned(self, value: Value) -> Value:
        if self._start is None:
            return value
        keys = [self._symbolic[name] for name in v.names_in(value) if name in self._symbolic]
        self.pins.update(keys)
        return v.substituted(value, {self._names[key]: self._start.value(key) for key in keys})
