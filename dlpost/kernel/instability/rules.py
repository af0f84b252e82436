"""An assumed formula of stability or convergence is false, if some premises are true."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

from flint import arb_mat

from dlpost.kernel.flows.enclosure import ball, precision
from dlpost.kernel.instability.tangent import BITS, Tangent, enclosed, within
from dlpost.kernel.long_run.rules import for_all
from dlpost.kernel.programs.evidence import Repel
from dlpost.kernel.programs.sequent import Item, Sequent, statements
from dlpost.kernel.rejection import Rejected, require
from dlpost.logic import claim as c
from dlpost.logic import term as t
from dlpost.logic.names import fresh
from dlpost.logic.rewriting import has_old

_LONGEST_WINDOW = 200


class Promise:
    """The parts of `forall eps (small -> exists delta (positive & forall names (pre -> [A] post)))`
    or, for convergence, of `forall eps (small -> exists delta [A] post)`, where delta is a time."""

    def __init__(self, formula: c.Formula) -> None:
        self.names: list[str] = []
        self.positive: c.Formula = c.TRUE
        self.pre: c.Formula = c.TRUE
        match formula:
            case c.Forall(eps, c.Implies(small, c.Exists(delta, body))):
                self.eps, self.small, self.delta = t.Variable(eps), small, t.Variable(delta)
            case _:
                raise Rejected("a formula is not one of stability or of convergence")
        self.is_stability = isinstance(body, c.And) and bool(body.parts)
        if isinstance(body, c.And) and body.parts:
            self.positive, body = c.all_of(body.parts[:-1]), body.parts[-1]
            while isinstance(body, c.Forall | c.Implies):
                if isinstance(body, c.Implies):
                    self.pre, body = c.all_of([self.pre, body.left]), body.right
                    continue
                require(body.name not in c.names_in(self.pre), "a premise is about an outer name")
                self.names, body = [*self.names, body.name], body.body
        if not isinstance(body, c.Box) or not statements(body.program):
            raise Rejected("a formula is not one of stability or of convergence")
        self.program, self.post = body.program, body.post
        self.changing = c.bound_names(body.program).union(self.names)
        is_plain = all(map(c.is_plain, (small, self.positive, self.pre, self.post)))
        require(is_plain and not has_old(formula), "a formula has `old`, or a part is not plain")
        inner = c.names_in(body.program).union(self.names)
        require(eps != delta and inner.isdisjoint((eps, delta)), "a program reads a radius")

    def premises(
        self, gaps: Sequence[t.Term], slack: int, starts: c.Formula, late: c.Formula = c.TRUE
    ) -> list[c.Formula]:
        """Up to a factor, it covers the `starts` within delta, and keeps the `gaps` within eps."""
        require(slack > 0, "a factor between two norms is not positive")
        distance = t.sum_of(t.Product((gap, gap)) for gap in gaps)
        eps, delta = self.eps, self.delta
        is_near = c.Compare(
            t.Product((t.rational(slack), distance)), "<", t.Product((delta, delta))
        )
        is_far = c.Compare(distance, ">", t.Product((t.rational(slack), eps, eps)))
        own: list[c.Formula] = [self.small]
        own += [for_all(sorted(self.changing), c.Implies(c.And((late, is_far)), c.Not(self.post)))]
        if self.is_stability:
            covered = for_all(self.names, c.Implies(c.And((starts, is_near)), self.pre))
            own += [c.Implies(self.positive, f) for f in (c.Compare(delta, ">", t.ZERO), covered)]
        is_radius = c.Compare(eps, ">", t.ZERO)
        return [for_all([eps.name, delta.name], c.Implies(is_radius, f)) for f in own]

    def require_apart(self, point: Iterable[t.Term], gaps: Iterable[t.Term] = ()) -> None:
        point, gaps = list(point), list(gaps)
        has_radius = not t.variables(*point, *gaps).isdisjoint((self.eps.name, self.delta.name))
        require(
            not has_radius and self.changing.isdisjoint(t.variables(*point)),
            "a point or a decision is not constant",
        )
        require(not any(isinstance(x, t.Old) for x in t.subterms(*point)), "a point has `old`")


def _cases(sequent: Sequent, item: Item, premises: Iterable[c.Formula]) -> list[Sequent]:
    listed = list(dict.fromkeys(premises))
    sequent = sequent.reserving(c.names_in(*listed))
    return [sequent.assuming(premise, False, item.scope) for premise in listed]


def repelled(sequent: Sequent, item: Item, rule: Repel) -> list[Sequent]:
    promise, point, direction = Promise(item.formula), dict(rule.point), dict(rule.direction)
    promise.require_apart([*point.values(), *rule.lead, *rule.cycle], rule.gaps)
    names, clock = [name for name, _ in rule.direction], rule.clock
    last = statements(promise.program)[-1]
    require(isinstance(last, c.Loop | c.System), "a program does not end in a loop or a system")
    require(promise.changing >= {*names, *rule.drifting}, "a constant is perturbed, or drifts")
    premises: list[c.Formula] = [c.Compare(value, "=", value) for value in point.values()]
    if promise.is_stability:
        require(point.keys() == set(promise.names), "a point is not for the quantified names")
        require(all(x in point for x in names if direction[x]), "a start is not free to move")
        read = t.variables(*point.values(), *rule.gaps)
        share = t.Variable(fresh("share", sequent.taken | read))
        shifts = {x: t.Product((t.rational(direction.get(x, 0)), share)) for x in point}
        ray = [c.Compare(t.Variable(x), "=", t.Sum((point[x], shifts[x]))) for x in point]
        starts = c.And((c.Compare(t.ZERO, "<", share), c.Compare(share, "<=", t.ONE), *ray))
        premises += (
            c.Forall(share.name, f) for f in promise.premises(rule.gaps, rule.slack, starts)
        )
    elif clock is not None and clock in rule.drifting and point.keys() == set(names):
        is_late = c.Compare(t.Variable(clock), ">=", promise.delta)
        premises += promise.premises(rule.gaps, rule.slack, c.TRUE, is_late)
        ends = {x: t.Sum((point[x], t.rational(direction[x]))) for x in names}
        premises += (c.Compare(t.Variable(x), "=", end) for x, end in ends.items())
    else:
        raise Rejected("convergence needs a drifting clock, and a point for what is perturbed")
    lead = Tangent(point, names, rule.drifting)
    lead.slopes(rule.gaps)
    if promise.is_stability:
        premises += (c.Compare(lead.base.term(gap), "=", t.ZERO) for gap in rule.gaps)
    lead.follow(promise.program, iter(rule.lead))
    cycle = Tangent(lead.base.now, names, rule.drifting, clock)
    sight = cycle.slopes(rule.gaps)
    cycle.follow(last, iter(rule.cycle))
    for name in map(t.Variable, sorted(promise.changing.difference(rule.drifting))):
        if (before := lead.base.term(name)) != (after := cycle.base.term(name)):
            premises.append(c.Compare(after, "=", before))
    is_base = not any(direction.values())
    if not promise.is_stability:
        require(is_base or lead.is_affine and cycle.is_affine, "a way is not affine")
        premises.append(c.Compare(cycle.elapsed or t.ZERO, ">", t.ZERO))
    premises += within(rule.box)
    with precision(BITS):
        box = {x: ball(low).union(ball(high)) for x, low, high in rule.box}
        step = cycle.derivative(box)
        if rule.form or promise.is_stability:
            start = lead.derivative(box) * arb_mat([[ball(direction[x])] for x in names])
            _check_cone(rule, start, step, enclosed(sight, box))
        else:
            offsets = enclosed([[lead.base.term(gap) for gap in rule.gaps]], box).entries()
            gap = (step - step**0).det()
            is_off = any(x > 0 or x < 0 for x in offsets) and (is_base or gap > 0 or gap < 0)
            require(is_off, "a run is not shown to keep off the target")
    return _cases(sequent, item, [*premises, *lead.premises, *cycle.premises])


def _check_cone(rule: Repel, start: arb_mat, step: arb_mat, sight: arb_mat) -> None:
    """The start is in the cone, in which the form grows, and in which the gaps see every state."""
    size = step.nrows()
    require(len(rule.form) == size and all(len(row) == size for row in rule.form), "no such form")
    form = arb_mat([[ball(entry) for entry in row] for row in rule.form])
    form = form + form.transpose()
    require((start.transpose() * form * start)[0, 0] > 0, "the start is not in the cone")
    growth = step.transpose() * form * step - form * ball(rule.factor)
    require(rule.factor >= 1 and _is_definite(growth), "the form is not shown to grow")
    seen = -form
    for _ in range(min(rule.window, _LONGEST_WINDOW)):
        seen, sight = seen + sight.transpose() * sight, sight * step
    require(_is_definite(seen), "the target may not show what grows")


def _is_definite(matrix: arb_mat) -> bool:
    """For each symmetric matrix in these balls, Gaussian elimination has positive pivots."""
    rows = matrix.tolist()
    while rows and rows[0][0] > 0:
        (pivot, *top), *rest = rows
        rows = [[a - b * row[0] / pivot for a, b in zip(row[1:], top, strict=True)] for row in rest]
    return not rows
