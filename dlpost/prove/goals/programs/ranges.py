"""Numeric bounds as candidates: proved ones after a choice, and sampled ones at a loop's head."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import combinations, islice

from flint import fmpq

from dlpost.kernel.programs.sequent import Sequent
from dlpost.logic import claim as c
from dlpost.logic import term as t
from dlpost.logic.poly import Poly, distinct, normalised, symbols_of
from dlpost.prove.goals.programs.candidates import Candidates
from dlpost.prove.goals.programs.obligations import Facts, Obligations
from dlpost.prove.goals.programs.routes import routes
from dlpost.prove.goals.programs.terms import Algebra, constant_of, in_variables

_MOST_FORMS, _MOST_ROUTES = 16, 16


def _forms(candidates: Candidates, names: list[str], pairs: bool) -> tuple[Algebra, list[Poly]]:
    """What the postcondition bounds, then variables, then perhaps their sums and differences."""
    targets = [f for f in candidates.targets if c.is_plain(f)]
    algebra = Algebra([*c.terms_in(*targets), *map(t.Variable, names)])
    stated = [atom.poly for target in targets for atom in algebra.atoms(target)]
    single = [algebra.variable(name) for name in names]
    both = [form for x, y in combinations(single, 2) for form in (x - y, x + y)] if pairs else []
    heads = (poly - constant_of(poly) for poly in (*stated, *single, *both))
    moving = (normalised(head) for head in heads if algebra.names(head) & candidates.changing)
    return algebra, distinct(moving)[:_MOST_FORMS]


def ranges_after(
    obligations: Obligations, sequent: Sequent, candidates: Candidates
) -> Iterator[c.Formula]:
    """The loosest of the bounds that the branches of a choice give."""
    algebra, forms = _forms(candidates, sorted(candidates.changing), pairs=False)
    ends = list(islice(routes([candidates.statement], sequent, candidates.scope), _MOST_ROUTES + 1))
    if len(ends) > _MOST_ROUTES or any(end.system for end in ends):
        return
    signed = [algebra.term(form * sign) for form in forms for sign in (1, -1)]
    highest: dict[t.Term, fmpq | None] = {}
    for end in ends:
        there = {term: end.scope.term(term) for term in signed}
        asked = [c.Compare(term, "<=", t.ZERO) for term in there.values()]
        known = Facts(obligations, end.sequent.facts, asked)
        if known.contradicted([], 0):
            continue
        for term in (term for term in signed if highest.get(term, 0) is not None):
            poly = known.prepared.goals.translation.value(there[term]).poly
            bound = known.prepared.bench.real.upper_bound(known.known, poly)
            highest[term] = None if bound is None else max(bound, highest.get(term) or bound)
    for term, bound in highest.items():
        if bound is not None:
            yield c.Compare(term, "<=", t.rational(bound))


def sampled_ranges(
    obligations: Obligations, sequent: Sequent, candidates: Candidates
) -> list[c.Formula]:
    """Bounds that simulated runs keep at the loop's head, in all and in each mode."""
    from dlpost.numeric.propose.ranges import sampled_extremes

    modes = {
        name: values for name, values in candidates.modes().items() if not t.variables(*values)
    }
    algebra, forms = _forms(candidates, sorted(candidates.live - modes.keys()), pairs=True)
    forms = [form for form in forms if algebra.table.derived.keys().isdisjoint(symbols_of(form))]
    pre = c.all_of(in_variables(fact, candidates.scope) for fact in sequent.facts)
    cases = [(name, algebra.poly(value)) for name, values in modes.items() for value in values]
    numbers = [(name, value.leading_coefficient()) for name, value in cases]
    found: list[c.Formula] = []
    budget = obligations.bench.budget
    for mode, form, bound in sampled_extremes(pre, candidates.statement, forms, numbers, budget):
        formula = algebra.signed(bound - form, ">=")
        case = mode and c.Compare(t.Variable(mode[0]), "=", t.rational(mode[1]))
        found.append(c.Implies(case, formula) if case else formula)
    return found
