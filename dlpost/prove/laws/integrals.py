"""`laws`: the terms that stay constant."""

from __future__ import annotations

from dataclasses import dataclass, replace
from math import comb

from dlpost.kernel.certificate import Proofs
from dlpost.logic import claim as c
from dlpost.logic import term as t
from dlpost.logic.assertion import STILL
from dlpost.logic.discovery import reading_order
from dlpost.logic.formula import Atom
from dlpost.logic.poly import Poly, symbols_of, variable
from dlpost.logic.query import Laws
from dlpost.outcome import Line, Outcome, line
from dlpost.prove.laws.assumed import Assumed, Setting, assumed_lines, needed_smooth, smoothed
from dlpost.prove.laws.constancy import constancy
from dlpost.prove.laws.first_integrals.search import IntegralSearch
from dlpost.prove.laws.lookup import Lookup
from dlpost.prove.laws.wording import labelled, no_law_lines, places, shortest, upright
from dlpost.prove.workbench import OutOfScope, Workbench

# With no degree given, it rises while there are at most this many products.
_CHEAP_COLUMNS, _HIGHEST_CHEAP_DEGREE = 500, 6
_MOST_COLUMNS = 500_000


@dataclass(frozen=True)
class FirstIntegral:
    """It stays constant where the symbols `smooth` have derivatives."""

    term: t.Term
    poly: Poly
    smooth: frozenset[str]


class Found:
    """The first integrals of a system up to a degree, or while the search is cheap.

    Each has been checked exactly, but only a proof that uses one makes it trusted.
    """

    def __init__(
        self, bench: Workbench, pre: c.Formula, system: c.System, degree: int | None
    ) -> None:
        bench.budget.enter("reading the system")
        setting = Setting(bench, pre, system)
        if logarithms := _logarithms(setting):
            setting = Setting(bench, pre, system, logarithms.values())
        self.setting, self.assumed = setting, setting.assuming(())
        table, ring = setting.table, setting.table.ring
        ode = by_chain_rule = smoothed(table, setting.ode)
        added = {x: setting.goals.translation.value(log) for x, log in logarithms.items()}
        # The chain rule gives x'/x, in which the divisor cancels.
        rates = {symbols_of(v.poly)[0]: ode.rates[x] / variable(ring, x) for x, v in added.items()}
        ode = replace(ode, equations=tuple((ode.rates | rates).items()))
        functions = needed_smooth(table, by_chain_rule, setting.ode.rates)
        own = (sorted(group, key=reading_order) for group in (setting.ode.rates, functions))
        names = [*(name for group in own for name in group), *rates]
        generators = [variable(ring, name) for name in dict.fromkeys(names)]
        self._search = search = IntegralSearch(setting, ode, generators)
        self._conditions = [need for value in added.values() for need in value.conditions]
        self.degree = _cheap_degree(len(generators)) if degree is None else degree
        if self.degree > 200 or comb(len(generators) + self.degree, self.degree) > _MOST_COLUMNS:
            raise OutOfScope(f"degree {degree} has over {_MOST_COLUMNS:,} products; lower it")
        while search.degree < self.degree:
            search.raise_degree()
            # Beyond a law that is zero along runs come all of its multiples.
            if degree is None and not all(law.from_any_start for law in search.found):
                self.degree = search.degree
        moving, self.laws = places(ring, ode), list[FirstIntegral]()
        for law in search.found:
            poly = upright(search.poly(law.coefficients), moving)
            smooth = table.closed(symbols_of(poly)).intersection(table.derived, ode.evolving)
            if not law.from_any_start:
                smooth = needed_smooth(table, by_chain_rule, symbols_of(poly))
            term = shortest(poly, moving, table.meanings)
            self.laws.append(FirstIntegral(term, poly, frozenset(smooth)))

    @property
    def is_complete(self) -> bool:
        return self._search.is_complete(self._conditions)


def _logarithms(setting: Setting) -> dict[str, t.Term]:
    """For each variable whose rate is a multiple of it, the logarithm of its size."""
    ring, found = setting.table.ring, dict[str, t.Term]()
    start = Lookup(setting.bench, [*setting.start, *setting.domain])
    for name in sorted(setting.ode.rates, key=reading_order):
        rate, own = setting.ode.rates[name], variable(ring, name)
        if rate and not rate % own and not start.readily_shows(Atom(own, "=")):
            is_negative = start.readily_shows(Atom(-own, ">="))
            size: t.Term = t.Negative(t.Variable(name)) if is_negative else t.Variable(name)
            found[name] = t.Call("log", (size,))
    return found


def _cheap_degree(count: int) -> int:
    degrees = range(2, _HIGHEST_CHEAP_DEGREE + 1)
    return max((d for d in degrees if comb(count + d, d) <= _CHEAP_COLUMNS), default=1)


def first_integrals(task: Laws, bench: Workbench) -> Outcome:
    found = Found(bench, task.pre, task.system, task.degree)
    setting, laws = found.setting, found.laws
    # A law with no function in it is not to be weakened by the conditions of the others.
    groups: list[tuple[Assumed, list[FirstIntegral]]] = []
    if plain := [law for law in laws if not law.smooth]:
        groups.append((found.assumed, plain))
    if rest := [law for law in laws if law.smooth]:
        smooth = {name for law in rest for name in law.smooth}
        groups.append((setting.assuming([law.term for law in rest], smooth), rest))
    bench.budget.enter("proving the laws")
    proofs = []
    for assumed, members in groups:
        names = sorted({name for law in members for name in law.smooth})
        functions = [setting.table.meanings[name] for name in names]
        proofs.append(constancy(setting.bench, assumed, [law.term for law in members], functions))
    if not proofs:
        proofs.append(constancy(bench, Assumed(c.TRUE, STILL, ()), [], []))
    claim = c.all_of(assertion.claim for assertion, _ in proofs)
    outcome = bench.certify("computed", claim, Proofs(tuple(leaf for _, leaf in proofs)))
    outcome.laws, outcome.complete = tuple(law.poly for law in laws), found.is_complete
    outcome.assumptions = (groups[-1][0] if groups else found.assumed).conditions
    outcome.lines = _lines(found, outcome.complete) + assumed_lines(outcome.assumptions)
    return outcome


def _lines(found: Found, complete: bool) -> list[Line]:
    reach = f"up to degree {found.degree}"
    if not found.laws:
        advice = f"try `degree {found.degree + 1}`, or fix constants in a precondition"
        return no_law_lines(reach, complete, advice)
    lines = labelled("laws", [(law.term, " = const") for law in found.laws])
    verdict = f"yes, {reach} every" if complete else f"not proved, laws {reach} may be missing"
    ending = " law is made of these" if complete else ""
    return [*lines, line("complete", verdict + ending)]
