"""The rules for programs. If a sequent is possible, so is one of its successors."""

from __future__ import annotations

from collections.abc import Container, Iterable
from dataclasses import replace
from typing import TypeVar

from dlpost.kernel.arithmetic.check import Oracle
from dlpost.kernel.faces.rule import check_assertion
from dlpost.kernel.flows.rules import check_leaf
from dlpost.kernel.instability.rules import repelled
from dlpost.kernel.long_run.rules import descended, least, limited, near, specialised
from dlpost.kernel.programs.evidence import (
    Accompany,
    Advance,
    Align,
    Assert,
    Close,
    Continue,
    Converge,
    Decide,
    Descend,
    Eliminate,
    Evolve,
    Execute,
    Induct,
    Instance,
    Join,
    Least,
    Let,
    Limit,
    Near,
    Reach,
    Recall,
    Repel,
    Restrict,
    Rule,
    Solve,
    Specialise,
    Unfold,
)
from dlpost.kernel.programs.lemmas import instance, restricted, shares_run
from dlpost.kernel.programs.liveness import advanced, converged, reached
from dlpost.kernel.programs.sequent import VERSIONS, Item, Scope, Sequent, is_partial, statements
from dlpost.kernel.programs.unfolding import (
    Unfolding,
    during,
    is_undecided,
    lacks_value,
    series,
    solution,
)
from dlpost.kernel.rejection import Rejected, require
from dlpost.logic import claim as c
from dlpost.logic import term as t
from dlpost.logic.assertion import STILL, Assertion
from dlpost.logic.rewriting import essence

_Element = TypeVar("_Element")


def to_prove(claim: c.Formula) -> Sequent:
    sequent, scope = Sequent.opening(claim)
    return sequent.assuming(claim, False, scope)


def to_deny(claim: c.Formula, values: tuple[tuple[str, t.Term], ...]) -> Sequent:
    require(len(dict(values)) == len(values), "a variable has two values")
    require(not t.variables(*(value for _, value in values)), "a value has a variable in it")
    require(c.names_in(claim).issuperset(dict(values)), "a value is for no variable of the claim")
    sequent, scope = Sequent.opening(claim)
    state = c.And(tuple(c.Compare(t.Variable(name), "=", value) for name, value in values))
    return sequent.assuming(c.And((state, claim)), True, scope)


def check_rules(
    sequent: Sequent, rules: Iterable[Rule], oracle: Oracle, lemmas: Container[c.Formula] = ()
) -> None:
    """Raise Rejected unless the sequent is impossible, given that the lemmas are valid."""
    pending = [sequent]
    for rule in rules:
        require(bool(pending), "a rule has no sequent to work on")
        sequent = pending.pop()
        match rule:
            case Close(uses, leaf):
                check_leaf(closing(sequent, uses), leaf, oracle)
            case Eliminate(uses):
                question = first_order(sequent, uses)
                require(oracle(question), "a step rests on an SMT solver's word")
            case Evolve(index, clock, cuts):
                flow = Flow(sequent, index, clock)
                for number, cut in enumerate(cuts):
                    given = [_at(sequent.facts, use) for use in cut.uses]
                    earlier = [_at(cuts[:number], use).formula for use in cut.earlier]
                    check_assertion(flow.assertion(given, earlier, cut.formula), cut.leaf, oracle)
                require(bool(cuts) or not flow.may_lack_value, "a term may have no value")
                pending.append(flow.after([cut.formula for cut in cuts]))
            case Recall(_, lemma) if essence(lemma) not in lemmas:
                raise Rejected("a lemma has no proof")
            case _:
                pending += reversed(successors(sequent, rule))
    require(not pending, "a case has no proof")


def _at(elements: tuple[_Element, ...], index: int) -> _Element:
    require(0 <= index < len(elements), "a rule cites what the sequent does not have")
    return elements[index]


def closing(sequent: Sequent, uses: tuple[int, ...]) -> Assertion:
    return Assertion(c.all_of(_at(sequent.facts, index) for index in uses), STILL, c.FALSE)


def first_order(sequent: Sequent, uses: tuple[int, ...]) -> tuple[c.Formula, ...]:
    unfolding = Unfolding(sequent.taken, 0)
    return (*(_at(sequent.facts, index) for index in uses), *map(unfolding.item, sequent.items))


def successors(sequent: Sequent, rule: Rule) -> list[Sequent]:
    if isinstance(rule, Decide):
        body = rule.condition
        while isinstance(body, c.Forall):
            body = body.body
        require(c.is_plain(body), "a condition is not plain")
        sequent = sequent.reserving(c.names_in(rule.condition))
        return [sequent.assuming(rule.condition, holds, VERSIONS) for holds in (True, False)]
    if isinstance(rule, Recall):
        now = {} if rule.item is None else _at(sequent.items, rule.item).scope.now
        fact = instance(rule.lemma, rule.values)
        return [sequent.reserving(c.names_in(fact)).assuming(fact, True, Scope(now))]
    if isinstance(rule, Let):
        sequent, scope = sequent.reserving(t.variables(rule.value)).renewing(["value"], VERSIONS)
        return [sequent.assuming(c.Compare(scope.now["value"], "=", rule.value), True, VERSIONS)]
    if isinstance(rule, Least | Near):
        return least(sequent, rule) if isinstance(rule, Least) else near(sequent, rule)
    if isinstance(rule, Close | Eliminate | Evolve):
        raise Rejected("the rule has a proof of its own to check")
    item, rest = _at(sequent.items, rule.item), sequent.without(rule.item)
    match rule, item.formula:
        case Execute(), c.And(parts) | c.Or(parts):
            return [rest.assuming(part, item.holds, item.scope) for part in parts]
        case Execute(), _:
            return _executed(rest, item)
        case Join(_, formula), _:
            head, *tail = item.steps
            rest = rest.reserving(c.names_in(formula))
            after, scope = _knowing_only(rest, head, formula, item.scope)
            return [
                rest.running([head], formula, item.scope),
                after.running(tail, item.post, scope),
            ]
        case Assert(_, formula), _:
            names = c.names_in(formula)
            shown = rest.reserving(names).running([], formula, item.scope)
            known = rest.reserving(names).assuming(formula, True, item.scope)
            return [shown, known.running(item.steps, item.post, item.scope)]
        case Induct(_, invariant), _:
            head, *tail = item.steps
            if not isinstance(head, c.Loop):
                raise Rejected("an invariant is not for a loop")
            rest = rest.reserving(c.names_in(invariant))
            after, scope = _knowing_only(rest, head, invariant, item.scope)
            kept = after.running([head.body], invariant, scope)
            initially = rest.running([], invariant, item.scope)
            return [initially, kept, after.running(tail, item.post, scope)]
        case Solve(), _:
            return _solved(rest, item)
        case Unfold(_, rounds), _:
            consequence = (unfolding := Unfolding(rest.taken, rounds)).item(item)
            return [rest.reserving(unfolding.taken).assuming(consequence, True, VERSIONS)]
        case Accompany(_, assumed) | Continue(_, assumed), _:
            boxes = [_at(sequent.items, index) for index in assumed]
            after = _accompanied(rest, item, boxes, lasting=isinstance(rule, Continue))
            # An assumed box does not say that the statement's terms have values.
            if is_partial(c.terms_in(head := item.steps[0])):
                return [rest.running([head], c.TRUE, item.scope), after]
            return [after]
        case Restrict(_, other), _:
            box = _at(sequent.items, other)
            others = tuple(it for i, it in enumerate(sequent.items) if i not in (rule.item, other))
            return restricted(replace(sequent, items=others), item, box)
        case Advance(), _:
            return advanced(rest, item, rule)
        case Converge(), _:
            return converged(rest, item, rule)
        case Reach(), _:
            return reached(rest, item, rule)
        case Descend(), _:
            return descended(rest, item, rule)
        case Limit(), _:
            return limited(rest, item, rule)
        case Specialise(), _:
            return specialised(sequent, item, rule)
        case Repel(), c.Forall():
            return repelled(rest, item, rule)
        case Instance(_, value), c.Forall(name, body):
            renewed, scope = sequent.reserving(t.variables(value)).renewing([name], item.scope)
            equation = c.Compare(scope.now[name], "=", value)
            return [renewed.assuming(equation, True, VERSIONS).assuming(body, True, scope)]
        case Align(_, other), c.Forall(name, body):
            now = _at(sequent.items, other).scope.now
            require(name in now, "a name has no version")
            return [sequent.assuming(body, True, item.scope.setting({name: now[name]}))]
    raise Rejected("a rule does not fit its item")


def _knowing_only(
    sequent: Sequent, program: c.Program, formula: c.Formula, scope: Scope
) -> tuple[Sequent, Scope]:
    """The program has run, and all that is known of what it changed is the formula."""
    renewed, scope = sequent.renewing(c.bound_names(program), scope)
    return renewed.assuming(formula, True, scope), scope


def _accompanied(sequent: Sequent, item: Item, assumed: list[Item], lasting: bool) -> Sequent:
    head, *tail = item.steps
    domain = head.domain if isinstance(head, c.System) else c.TRUE
    sequent, scope = _knowing_only(sequent, head, domain, item.scope)
    ends = {name: scope.now[name] for name in c.bound_names(head)}
    for box in assumed:
        if not isinstance(box.formula, c.Box) or not shares_run(box, item):
            raise Rejected("an assumed box is about other runs")
        first, *later = statements(box.formula.program)
        if lasting:
            require(isinstance(first, c.System), "only a system can be continued")
            again = Item(box.formula, True, box.scope.setting(ends))
            sequent = replace(sequent, items=(*sequent.items, again))
        sequent = sequent.supposing(later, box.post, box.scope.setting(ends))
    return sequent.running(tail, item.post, scope)


def _unless_false(sequent: Sequent, failure: c.Formula, scope: Scope) -> list[Sequent]:
    """The case in which a term is read that has no value, if one might be."""
    return [] if failure == c.FALSE else [sequent.assuming(failure, True, scope)]


def _executed(sequent: Sequent, item: Item) -> list[Sequent]:
    if not (steps := item.steps):
        return [sequent.assuming(part, False, item.scope) for part in c.conjuncts(item.post)]
    tail, scope = steps[1:], item.scope
    match steps[0]:
        case c.Assign(name, value):
            broken = _unless_false(sequent, lacks_value([value] if value else []), scope)
            after, later = sequent.renewing([name], scope)
            if value is not None:
                equation = c.Compare(later.now[name], "=", scope.term(value))
                after = after.assuming(equation, True, VERSIONS)
            return [*broken, after.running(tail, item.post, later)]
        case c.Test(condition):
            passed = sequent.assuming(condition, True, scope).running(tail, item.post, scope)
            return [*_unless_false(sequent, is_undecided(condition), scope), passed]
        case c.Choice(parts):
            return [sequent.running([part, *tail], item.post, scope) for part in parts]
    raise Rejected("a loop or a system needs a rule of its own")


def _next_system(item: Item) -> tuple[c.System, list[c.Program]]:
    head, *tail = item.steps
    if not isinstance(head, c.System):
        raise Rejected("the next statement is not a system")
    return head, tail


def _solved(sequent: Sequent, item: Item) -> list[Sequent]:
    (system, tail), scope = _next_system(item), item.scope
    if (coefficients := series(system)) is None:
        raise Rejected("a system has no polynomial solution")
    entered = sequent.assuming(system.domain, True, scope)
    broken = _unless_false(entered, lacks_value([rate for _, rate in system.equations]), scope)
    after, times = entered.renewing(["duration", "instant"], VERSIONS)
    duration, [instant] = times.now["duration"], t.variables(times.now["instant"])
    after, later = after.renewing(system.changing, scope)
    values = solution(coefficients, scope, duration)
    found = [c.Compare(later.now[name], "=", value) for name, value in values.items()]
    stays = during(system, coefficients, scope, instant, duration)
    after = after.assuming(
        c.And((c.Compare(duration, ">=", t.ZERO), *found, stays)), True, VERSIONS
    )
    broken += _unless_false(after, is_undecided(system.domain), later)
    return [*broken, after.assuming(system.domain, True, later).running(tail, item.post, later)]


class Flow:
    """A system that is about to run. The present versions of its variables are what evolves."""

    def __init__(self, sequent: Sequent, index: int, clock: str | None) -> None:
        self._item = item = _at(sequent.items, index)
        system, self._tail = _next_system(item)
        self._start: list[c.Formula] = []
        if clock is not None:
            require(clock not in sequent.taken, "a clock's name is not fresh")
            system = replace(system, equations=(*system.equations, (clock, t.ONE)))
            self._start.append(c.Compare(t.Variable(clock), "=", t.ZERO))
        sequent = sequent.without(index).reserving(system.changing)
        # An input starts afresh.
        self._sequent, self.scope = sequent.renewing((d for d, _, _ in system.inputs), item.scope)
        self.system = system
        self._versions = {
            x: min(t.variables(self.scope.term(t.Variable(x)))) for x in system.changing
        }
        self.may_lack_value = is_partial(c.terms_in(system))

    def assertion(
        self, given: list[c.Formula], earlier: list[c.Formula], post: c.Formula
    ) -> Assertion:
        system, versions, moving = self.system, self._versions, self.moving
        renamed = c.System(
            tuple((versions[x], moving(rate)) for x, rate in system.equations),
            c.map_terms(c.all_of([system.domain, *earlier]), moving),
            tuple((versions[d], moving(low), moving(high)) for d, low, high in system.inputs),
        )
        return Assertion(c.all_of([*given, *self._start]), renamed, c.map_terms(post, moving))

    def moving(self, term: t.Term) -> t.Term:
        """Any other mention of an evolving version is about its starting value."""
        if isinstance(term, t.Variable) and term.name in self._versions:
            return t.Variable(self._versions[term.name])
        if isinstance(term, t.Variable | t.Old):
            fixed = self.scope.term(term)
            return fixed if t.variables(fixed).isdisjoint(self._versions.values()) else t.Old(fixed)
        return t.map_operands(term, self.moving)

    def after(self, shown: list[c.Formula]) -> Sequent:
        """What is left to show once these formulas are known to hold along all runs."""
        system, known = self.system, [self.system.domain, *shown]
        for name, low, high in system.inputs:
            known += [
                c.Compare(low, "<=", t.Variable(name)),
                c.Compare(t.Variable(name), "<=", high),
            ]
        sequent = self._sequent.reserving(c.names_in(*shown))
        sequent = sequent.assuming(system.domain, True, self.scope)
        sequent, later = _knowing_only(sequent, system, c.And(tuple(known)), self.scope)
        return sequent.running(self._tail, self._item.post, later)
