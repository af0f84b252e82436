"""What a model's ids stand for, and how fast they change: at the start, and during a run."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable, Mapping, Set

from dlpost.errors import Beyond
from dlpost.logic.term import Variable
from dlpost.syntax.sbml import values as v
from dlpost.syntax.sbml.formulas import Formulas
from dlpost.syntax.sbml.model import Broken, Model
from dlpost.syntax.sbml.naming import Names
from dlpost.syntax.sbml.values import ZERO, Value


class _Dynamics(Formulas):
    def __init__(self, model: Model, names: Names) -> None:
        super().__init__(model, {*names.states.values(), names.clock}, names.clock)
        self._names = names
        # In an order in which each comes after those that it uses.
        self.values: dict[str, Value] = {}
        self._derivatives: dict[str, Value] = {}
        self._pending: set[tuple[int, str]] = set()

    def _once(self, known: dict[str, Value], key: str, compute: Callable[[str], Value]) -> Value:
        if key not in known:
            if (entry := (id(known), key)) in self._pending:
                quantity = self.model.quantities[key]
                line = (quantity.assignment or quantity.rate or quantity.initial or quantity).line
                raise Broken(line, f"`{key}` is defined in terms of itself")
            self._pending.add(entry)
            try:
                known[key] = compute(key)
            finally:
                self._pending.remove(entry)
        return known[key]

    def value(self, key: str) -> Value:
        return self._once(self.values, key, self._value)

    def _value(self, key: str) -> Value:
        if rule := self.model.quantities[key].assignment:
            return self.evaluate(rule)
        return self._unassigned(key)

    @abstractmethod
    def _unassigned(self, key: str) -> Value: ...

    def derivative(self, key: str) -> Value:
        """That of the state which stands for this id."""
        return self._once(self._derivatives, key, self._derivative)

    def _derivative(self, key: str) -> Value:
        quantity = self.model.quantities[key]
        if quantity.rate:
            return self.evaluate(quantity.rate)
        if not quantity.changes:
            return ZERO
        flow = v.add(*(v.multiply(self.evaluate(n), self.value(r)) for r, n in quantity.changes))
        if quantity.conversion:
            flow = v.multiply(self.value(quantity.conversion), flow)
        if quantity.compartment is None or self.model.has_amount_state(key):
            return flow
        return v.divide(flow, self.value(quantity.compartment))

    def rate_of(self, key: str) -> Value:
        quantity = self.model.quantities[key]
        if quantity.assignment:
            raise Beyond(f"`rateOf` a quantity that a formula assigns (`{key}`)")
        if quantity.compartment is None or not self.model.has_amount_state(key):
            return self.derivative(key)
        dilution = v.multiply(self.value(key), self.rate_of(quantity.compartment))
        flow = v.subtract(self.derivative(key), dilution)
        return v.divide(flow, self.value(quantity.compartment))


class AtStart(_Dynamics):
    def now(self) -> Value:
        return ZERO

    def _unassigned(self, key: str) -> Value:
        quantity = self.model.quantities[key]
        if quantity.initial:
            return self.evaluate(quantity.initial)
        if self.model.evolves(key) or quantity.kind == "stoichiometry":
            raise Beyond(f"a formula that needs the missing initial value of `{key}`")
        return Variable(self._names[key])

    def state(self, key: str) -> Value:
        compartment = self.model.quantities[key].compartment
        if compartment and self.model.has_amount_state(key):
            return v.multiply(self.value(key), self.value(compartment))
        return self.value(key)


class InRun(_Dynamics):
    """The `symbolic` quantities stay names, and all others that are fixed get their values."""

    def __init__(self, model: Model, names: Names, start: AtStart, symbolic: Set[str]) -> None:
        super().__init__(model, names)
        self._start = start
        self._symbolic: Mapping[str, str] = {names[key]: key for key in symbolic}
        # The symbolic quantities whose values were needed after all.
        self.pins: set[str] = set()

    def _unassigned(self, key: str) -> Value:
        compartment = self.model.quantities[key].compartment
        if compartment and self.model.has_amount_state(key):
            return v.divide(Variable(self._names.states[key]), self.value(compartment))
        if self.model.evolves(key) or self._names[key] in self._symbolic:
            return Variable(self._names[key])
        return self._start.value(key)

    def pinned(self, value: Value) -> Value:
        keys = [self._symbolic[name] for name in v.names_in(value) if name in self._symbolic]
        self.pins.update(keys)
        return v.substituted(value, {self._names[key]: self._start.value(key) for key in keys})
