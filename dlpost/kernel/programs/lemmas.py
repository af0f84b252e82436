"""Instances of lemmas, and the boxes that speak of the same runs as another."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

from dlpost.kernel.programs.sequent import Item, Sequent, is_partial, statements
from dlpost.kernel.rejection import Rejected, require
from dlpost.logic import claim as c
from dlpost.logic import term as t
from dlpost.logic.discovery import table_for
from dlpost.logic.rewriting import substituted, without_steps
from dlpost.logic.translation import Translation


def instance(lemma: c.Formula, values: Iterable[tuple[str, t.Term]]) -> c.Formula:
    """It is not false in any state, if the lemma is true in all."""
    given = {name: t.Variable(name) for name in c.names_in(lemma)} | dict(values)
    bound = [given[name] for name in c.bound_names(lemma)]
    free = t.variables(*(given[name] for name in c.names_in(lemma) - c.bound_names(lemma)))
    require(len(set(bound)) == len(bound), "two names that a lemma changes become one")
    require(free.isdisjoint(t.variables(*bound)), "a value has a name that the lemma changes")
    require(not any(isinstance(p, t.Old) for p in t.subterms(*given.values())), "a value has `old`")
    return substituted(lemma, given)


def shares_run(assumed: Item, item: Item) -> bool:
    """Whether each run of the item's next statement is one of the assumed box's next statement."""
    if not assumed.holds or not isinstance(assumed.formula, c.Box):
        return False
    head, terms = item.steps[0], list(c.terms_in(item.steps[0]))
    read = [*terms, *map(t.Variable, c.names_in(head))]
    is_same = all(assumed.scope.term(term) == item.scope.term(term) for term in read)
    firsts = statements(assumed.formula.program)[:1]
    return is_same and any(includes(without_steps(f), without_steps(head)) for f in firsts)


def includes(wide: c.Program, narrow: c.Program) -> bool:
    match wide, narrow:
        case c.System(equations, domain, inputs), c.System():
            rates, own = dict(equations), dict(narrow.equations)
            if rates.keys() != own.keys() or set(inputs) != set(narrow.inputs):
                return False
            is_wider = set(c.conjuncts(domain)) <= set(c.conjuncts(narrow.domain))
            return is_wider and all(_are_equal(rates[name], own[name]) for name in rates)
        case c.Choice(parts), _ if any(includes(part, narrow) for part in parts):
            return True
    return wide == narrow


def _are_equal(first: t.Term, second: t.Term) -> bool:
    """As polynomials, and with the same conditions for their values."""
    if first == second:
        return True
    names = t.variables(first, second)
    translation = Translation(table_for([first, second], names), names)
    one, other = translation.value(first), translation.value(second)
    is_alike = t.variables(first) == t.variables(second) and one.conditions == other.conditions
    return is_alike and one.poly == other.poly


def restricted(sequent: Sequent, item: Item, assumed: Item) -> list[Sequent]:
    (system, *tail), scope, box = item.steps, item.scope, assumed.formula
    if not isinstance(system, c.System) or not isinstance(box, c.Box):
        raise Rejected("only a system has a domain")
    own = statements(box.program)
    require(len(own) == 1 and shares_run(assumed, item), "an assumed box is about other runs")

    def fixed(term: t.Term) -> t.Term:
        """What does not evolve is named by the assumed box's versions."""
        if isinstance(term, t.Variable) and term.name in system.changing:
            return term
        if not isinstance(term, t.Variable | t.Old):
            return t.map_operands(term, fixed)
        value = assumed.scope.term(term)
        is_free = t.variables(value).isdisjoint(system.changing) and scope.term(value) == value
        require(is_free, "a version would be taken for a variable")
        return value

    narrow = replace(system, domain=c.all_of([system.domain, c.map_terms(box.post, fixed)]))
    values = [sequent.running([system], c.TRUE, scope)] if is_partial(c.terms_in(system)) else []
    return [*values, sequent.running([narrow, *tail], item.post, scope)]
