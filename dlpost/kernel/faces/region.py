"""What is known at the start, along the runs and on each face of a polyhedron."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import count

from dlpost.kernel.faces.signs import ANY, MIRRORED, NEGATIVE, POSITIVE, ZERO, Signs, number
from dlpost.kernel.rejection import Rejected, require
from dlpost.logic import claim as c
from dlpost.logic import term as t
from dlpost.logic.assertion import Assertion

_WEAK: dict[c.Operator, c.Operator] = {">": ">=", ">=": ">=", "<": "<=", "<=": "<="}
_HALF = t.Inverse(t.Number("2"))


class Setting:
    """An assertion, taken apart. Raises Rejected if the rule does not apply to it."""

    def __init__(self, assertion: Assertion) -> None:
        system, pre = assertion.system, c.conjuncts(assertion.pre)
        self.rates, self.moving = dict(system.equations), frozenset(system.changing)
        self.inputs = self.moving.difference(self.rates)
        self.names: set[str] = set()
        for part in t.subterms(*assertion.terms):
            if isinstance(part, t.Variable):
                self.names.add(part.name)
            elif isinstance(part, t.Old):
                raise Rejected("a polyhedron knows no starting values")
        self.constant = [fact for fact in pre if self.moving.isdisjoint(c.names_in(fact))]
        self.domain = c.conjuncts(system.domain)
        for name, low, high in system.inputs:
            signal = t.Variable(name)
            self.domain += [c.Compare(low, "<=", signal), c.Compare(signal, "<=", high)]
        self.initial = [*pre, *self.domain]
        # The second pass learns from bounds whose signs the first has found.
        self.constants = Signs().knowing(self.constant, ()).knowing(self.constant, ())
        require(self.constants.have_values(c.terms_in(*self.domain)), "a domain may have no value")
        self.at_start = self.signs(self.initial)

    def signs(self, facts: Iterable[c.Formula]) -> Signs:
        return self.constants.knowing(facts, self.moving)

    def moves(self, term: t.Term) -> bool:
        return not self.moving.isdisjoint(t.variables(term))

    def derivative(self, term: t.Term) -> t.Term:
        """Of a term that is linear in what moves."""
        match term:
            case _ if not self.moves(term):
                return t.ZERO
            case t.Variable(name) if name in self.rates:
                return self.rates[name]
            case t.Sum() | t.Negative():
                return t.map_operands(term, self.derivative)
            case t.Product(parts) if sum(map(self.moves, parts)) == 1:
                return t.map_operands(term, lambda p: self.derivative(p) if self.moves(p) else p)
        raise Rejected("a wall is not linear")


def closure(wall: c.Compare) -> c.Compare:
    require(wall.operator in _WEAK, "a wall is not an inequality")
    return replace(wall, operator=_WEAK[wall.operator])


def beside(setting: Setting, walled: set[str]) -> list[c.Formula]:
    """The facts of the domain that survive when a point is projected onto the polyhedron."""
    return [fact for fact in setting.domain if walled.isdisjoint(c.names_in(fact))]


class Flux:
    """The derivative of a wall on its face, as `summands` that are Lipschitz in the state.

    A power that may not be Lipschitz gives way to a fresh name, of which only the sign is known.
    """

    def __init__(self, setting: Setting, within: Signs, wall: c.Compare) -> None:
        """`within` has the signs in the closed polyhedron."""
        self._setting, self._within, self._beyond = setting, within.but({}), _beyond(setting, wall)
        self._fresh = (x for i in count(1) if (x := f"power{i}") not in setting.names)
        self._powers: dict[t.Term, t.Variable] = {}
        tight = c.Compare(wall.left, "=", wall.right)
        # These hold on the face, near any point at which the right-hand sides have values.
        self.facts: list[c.Formula] = [tight]
        rate = setting.derivative(t.Sum((wall.left, t.Negative(wall.right))))
        signed = summands(self._tamed(rate), closure(wall).operator == "<=")
        learnt = setting.signs([tight]).known.maps[0]
        signs = self._within.but({x: self._within.of(t.Variable(x)) & s for x, s in learnt.items()})
        self.summands = [(term, signs.of(term) - {None}) for term in signed]

    def rest(self, losses_only: bool) -> list[t.Term]:
        """The flow does not point out if their sum is not negative."""
        idle = ZERO | POSITIVE if losses_only else ZERO
        return [term for term, sign in self.summands if not sign <= idle]

    def _tamed(self, term: t.Term) -> t.Term:
        match term:
            case t.Call("sqrt", (base,)):
                return self._power(term, base, _HALF)
            case t.Power(base, exponent):
                return self._power(term, base, exponent)
            case t.Inverse(body) | t.Call("log" | "ln" | "tan", (body,)):
                self._require_continuous(body)
        tamed = t.map_operands(term, self._tamed)
        match tamed:
            case t.Inverse(body):
                self.facts.append(c.Compare(body, "!=", t.ZERO))
            case t.Call("log" | "ln", (body,)):
                self.facts.append(c.Compare(body, ">", t.ZERO))
        return tamed

    def _power(self, term: t.Term, base: t.Term, exponent: t.Term) -> t.Term:
        ratio, moves = number(exponent), self._setting.moves
        is_whole = ratio is not None and ratio.q == 1
        inner = self._tamed(base)
        if ratio is None or ratio < 0 or not is_whole:
            self._require_continuous(term)
        if ratio is not None and ratio < 0 and is_whole:
            self.facts.append(c.Compare(inner, "!=", t.ZERO))
        if is_whole or not moves(term) or (sign := self._within.of(inner) - {None}) <= POSITIVE:
            if isinstance(term, t.Call):
                return t.Call("sqrt", (inner,))
            return t.Power(inner, self._tamed(exponent))
        # With a whole exponent, a negative base has a power too.
        is_tame = ratio is not None or not moves(exponent) and -1 not in sign
        require(is_tame, "a power may be negative, or jump")
        is_rising = self._setting.constants.of(exponent) <= POSITIVE
        if is_rising and self._beyond and 1 not in self._beyond.of(base):
            return t.ZERO
        if term not in self._powers:
            name = self._powers[term] = t.Variable(next(self._fresh))
            self._within.known[name.name] = ANY - NEGATIVE
            self.facts.append(c.Compare(name, ">=", t.ZERO))
        return self._powers[term]

    def _require_continuous(self, term: t.Term) -> None:
        """An input can tend to a pole without reaching it."""
        inputs = self._setting.inputs
        require(not inputs or inputs.isdisjoint(t.variables(term)), "a rate may be unbounded")


def _beyond(setting: Setting, wall: c.Compare) -> Signs | None:
    """The signs where a weak wall `x >= 0` has failed. Only there does its growth matter."""
    mirrored = wall.right, MIRRORED[wall.operator], wall.left
    for own, operator, other in ((wall.left, wall.operator, wall.right), mirrored):
        is_sign = operator == ">=" and number(other) == 0
        if is_sign and isinstance(own, t.Variable) and own.name in setting.rates:
            return setting.constants.but({own.name: NEGATIVE})
    return None


def summands(term: t.Term, negated: bool) -> Iterator[t.Term]:
    if isinstance(term, t.Sum | t.Negative):
        for part in t.operands(term):
            yield from summands(part, negated != isinstance(term, t.Negative))
    else:
        yield t.Negative(term) if negated else term
