"""Lyapunov's first method: the signs of Routh and Hurwitz decide the stability of a point."""

from __future__ import annotations

from flint import fmpq

from dlpost.kernel.flows.enclosure import ball, precision, sign_of
from dlpost.kernel.instability.tangent import BITS, Tangent, enclosed, within
from dlpost.kernel.programs.evidence import Rule
from dlpost.kernel.rejection import Rejected, require
from dlpost.logic import claim as c
from dlpost.logic import term as t
from dlpost.logic.calculus import routh_signs
from dlpost.logic.long_run import Formulas
from dlpost.logic.record import record
from dlpost.logic.rewriting import has_old


@record
class Routh:
    """Where `pre` holds, `target` is asymptotically stable, or unstable if `negative` lists signs.

    One of those is then negative. `rules` prove the premises, and `box` bounds some constants.
    """

    pre: c.Formula
    system: c.System
    target: c.Formula
    negative: tuple[int, ...]
    box: tuple[tuple[str, fmpq, fmpq], ...]
    rules: tuple[Rule, ...]

    @property
    def claim(self) -> c.Formula:
        if not self.negative:
            return Formulas(self.pre, self.system, self.target).of_strength("asymptotic")
        stable = Formulas(c.TRUE, self.system, self.target, c.names_in(self.pre)).stable()
        return c.Not(stable) if self.pre == c.TRUE else c.Implies(self.pre, c.Not(stable))

    @property
    def point(self) -> dict[str, t.Term]:
        """The target must be `x = value`, once for each variable."""
        parts = c.conjuncts(self.target)
        point = {
            part.left.name: part.right
            for part in parts
            if isinstance(part, c.Compare) and isinstance(part.left, t.Variable)
        }
        is_point = len(point) == len(parts) and point.keys() == set(self.system.changing)
        require(is_point, "a target is not one point of the state")
        return point

    def premises(self) -> c.Implies:
        point, system = self.point, self.system
        if system.inputs or has_old(self.claim) or not c.is_plain(self.pre):
            raise Rejected("a system has an input or `old`, or a precondition is not plain")
        read = t.variables(*point.values()).union(name for name, _, _ in self.box)
        require(read.isdisjoint(point), "a point is not constant")
        (rest := Tangent(point, system.changing)).flow(system, t.ONE)
        signs = routh_signs(rest.factors[0][0])
        if self.negative:
            shown = c.any_of(self._has_sign(signs[index], -1) for index in self.negative)
        else:
            shown = c.all_of(self._has_sign(sign, 1) for sign in signs)
        values = (c.Compare(x, "=", x) for x in point.values() if t.is_partial([x]))
        return c.Implies(self.pre, c.all_of([*within(self.box), *values, *rest.premises, shown]))

    def _has_sign(self, term: t.Term, sign: int) -> c.Formula:
        with precision(BITS):
            box = {name: ball(low).union(ball(high)) for name, low, high in self.box}
            if t.variables(term) <= box.keys() and sign_of(enclosed([[term]], box)[0, 0]) == sign:
                return c.TRUE
        return c.Compare(term, ">" if sign > 0 else "<", t.ZERO)
