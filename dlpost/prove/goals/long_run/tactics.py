"""A derivation that is written from the top down, with each piece of arithmetic given few facts."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Sequence
from functools import lru_cache, partial
from itertools import islice

from dlpost.kernel.arithmetic.definitions import ALGEBRAIC_KINDS
from dlpost.kernel.programs.evidence import Decide, Execute, Instance, Let, Rule, Specialise
from dlpost.kernel.programs.rules import successors
from dlpost.kernel.programs.sequent import VERSIONS, Item, Sequent
from dlpost.logic import claim as c
from dlpost.logic import term as t
from dlpost.logic.discovery import table_for
from dlpost.prove.goals.long_run.opaque import by_linear_steps, squares_of
from dlpost.prove.goals.programs.obligations import Facts, Lemma, Obligations, names_of
from dlpost.prove.goals.programs.plan import Applied, Closed, Concluded, Plan

Known = Sequence[c.Formula]
Script = Callable[["Branch"], Plan]
_WORK_PER_STEP = 0.005


class Stuck(Exception):
    """A step was not shown."""


def contradiction(
    obligations: Obligations, denial: Known, first: Known, more: Known = (), effort: int = 2
) -> Lemma | None:
    """By exact algebra from the `first` facts, or else from all with rising effort."""
    if lemma := Facts(obligations, first, denial).contradicted(denial, 0):
        return lemma
    facts = Facts(obligations, list(dict.fromkeys([*more, *first])), denial)
    symbols = table_for(c.terms_in(*facts.given, *denial)).derived.values()
    # With functions, the first effort has all that the second has without them.
    most = effort if all(s.kind in ALGEBRAIC_KINDS for s in symbols) else min(effort, 1)
    return next(filter(None, (facts.contradicted(denial, n) for n in range(most + 1))), None)


def facts_of(formula: c.Formula, holds: bool = True) -> list[c.Formula]:
    return list(Sequent((), (), frozenset()).assuming(formula, holds, VERSIONS).facts)


class Branch:
    """One open sequent. Arithmetic always has the facts about the `constants` alone, and
    turns to those about the `state` if the facts that it is told to use are not enough."""

    def __init__(
        self, obligations: Obligations, sequent: Sequent, constants: Iterable[str] = ()
    ) -> None:
        self.obligations, self.sequent, self.constants = obligations, sequent, frozenset(constants)
        self.state: frozenset[str] = frozenset()
        self._steps: list[Callable[[Plan], Plan]] = []
        # Facts that would only be in the way.
        self._aside: set[c.Formula] = set()

    def fork(self, sequent: Sequent) -> Branch:
        other = Branch(self.obligations, sequent, self.constants)
        other.state, other._aside = self.state, set(self._aside)
        return other

    def plan(self, last: Plan) -> Plan:
        for step in reversed(self._steps):
            last = step(last)
        return last

    # Rules

    def end(self, rule: Rule, *scripts: Script) -> Plan:
        """Each case that the rule leaves has its script."""
        cases = zip(successors(self.sequent, rule), scripts, strict=True)
        return self.plan(Applied(rule, tuple(script(self.fork(case)) for case, script in cases)))

    def apply(self, rule: Rule, *scripts: Script) -> list[c.Formula]:
        """Goes on in the last case, and gives its new facts."""
        *premises, last = successors(self.sequent, rule)
        plans = [script(self.fork(case)) for case, script in zip(premises, scripts, strict=True)]
        self.step(lambda rest: Applied(rule, (*plans, rest)))
        count, self.sequent = len(self.sequent.facts), last
        return list(last.facts[count:])

    def step(self, step: Callable[[Plan], Plan]) -> None:
        self._steps.append(step)

    def constant(self, rule: Rule, *scripts: Script) -> t.Term:
        """Applies a rule whose first fact is about its new constant, and gives that."""
        return next(c.terms_in(self.apply(rule, *scripts)[0]))

    def index(self, item: Item) -> int:
        return next(i for i, own in enumerate(self.sequent.items) if own is item)

    @property
    def newest(self) -> Item:
        return self.sequent.items[-1]

    def specialise(self, item: Item, values: Iterable[t.Term]) -> list[c.Formula]:
        return self.hide(self.apply(Specialise(self.index(item), tuple(values))))

    def below(self, limits: Sequence[t.Term], using: Known, item: Item | None = None) -> t.Term:
        """A positive constant that is at most each of these, as the instance of an item or not."""
        value = limits[0]
        for limit in limits[1:]:
            value = t.Call("min", (value, limit))
        meaning = self.apply(Instance(self.index(item), value) if item else Let(value))[:1]
        least = next(c.terms_in(*self.hide(meaning)))
        signs = [fact for x in limits for fact in self.cut(c.Compare(x, ">", t.ZERO), using)]
        stated = [c.Compare(least, ">", t.ZERO), *(c.Compare(least, "<=", x) for x in limits)]
        for formula in stated:
            self.know(formula, [*meaning, *signs])
        return least

    # Facts

    def hide(self, facts: list[c.Formula]) -> list[c.Formula]:
        self._aside.update(facts)
        return facts

    def among(self, names: Collection[str]) -> list[c.Formula]:
        own = self.constants.union(names)
        return [f for f in self.sequent.facts if names_of(f) <= own and f not in self._aside]

    def about(self, *terms: t.Term) -> list[c.Formula]:
        """The facts that bring in these names, beside those of the state."""
        names = t.variables(*terms) - self.constants
        return [f for f in self.among(self.state | names) if not names.isdisjoint(names_of(f))]

    def margins(self, *formulas: c.Formula) -> list[c.Formula]:
        """What is known of the names in these that are neither the state's nor constants."""
        names = c.names_in(*formulas) - self.state - self.constants
        return [fact for fact in self.among(names) if not names.isdisjoint(names_of(fact))]

    def _linearly(self, facts: Known) -> Lemma | None:
        """Beside these, it has what their terms need for their values, and their weights' signs."""
        self.obligations.bench.budget.spend(_WORK_PER_STEP)
        risky, weights = (set[t.Term]().union(*(_parts(f)[i] for f in facts)) for i in (0, 1))
        names = frozenset[str]().union(*map(names_of, facts)) - self.state
        names |= t.variables(*(x for x in risky if t.variables(x) & self.state))
        near = (f for f in self.among(self.state) if names_of(f) <= names)
        needed = (
            f
            for f in near
            if names_of(f) & self.state or not _parts(f)[0] or getattr(f, "left", None) in weights
        )
        return by_linear_steps(self.obligations.bench, list(dict.fromkeys([*needed, *facts])))

    def lemma(self, denial: Known, using: Known, effort: int = 2) -> Lemma | None:
        return self._linearly([*using, *denial]) or contradiction(
            self.obligations, denial, [*self.among(()), *using], self.among(self.state), effort
        )

    def holds(self, formula: c.Formula, using: Known = (), effort: int = 2) -> bool:
        parts = c.conjuncts(formula)
        return all(self.lemma(facts_of(part, False), using, effort) for part in parts)

    def know(self, formula: c.Formula, using: Known = (), effort: int = 2) -> list[c.Formula]:
        """Shows a plain formula, and gives the facts that it adds."""
        for part in c.conjuncts(formula):
            if not set(facts_of(part)) <= set(self.sequent.facts):
                if (lemma := self.lemma(facts_of(part, False), using, effort)) is None:
                    raise Stuck(part)
                self.step(partial(_decided, part, Closed(lemma)))
                self.sequent = successors(self.sequent, Decide(part))[0]
        return facts_of(formula)

    def cut(self, formula: c.Formula, using: Known = (), effort: int = 2) -> list[c.Formula]:
        """As `know`, for facts that are used only where they are named."""
        before = set(self.sequent.facts)
        facts = self.know(formula, using, effort)
        self.hide([fact for fact in facts if fact not in before])
        return facts

    def by_cases(self, formula: c.Formula, otherwise: Callable[[Branch, Known], Plan]) -> Known:
        """Shows a formula by a script that has the facts of its failure."""
        holds, fails = successors(self.sequent, Decide(formula))
        other = self.fork(fails)
        self.step(
            partial(_decided, formula, otherwise(other, other.hide(facts_of(formula, False))))
        )
        self.sequent = holds
        return facts_of(formula)

    def not_negative(self, pieces: Iterable[t.Term], using: Known = ()) -> list[c.Formula]:
        """Of those that are not plainly sums of squares."""
        left = [piece for piece in pieces if not squares_of(piece, self.sequent.facts)]
        return [fact for piece in left for fact in self.cut(c.Compare(piece, ">=", t.ZERO), using)]

    def weigh(self, pieces: Iterable[t.Term]) -> None:
        """Shows once that the constant weights of these pieces are positive, where they are."""
        for weight in (x.parts[0] for x in pieces if isinstance(x, t.Product)):
            is_positive = c.Compare(weight, ">", t.ZERO)
            is_symbolic = any(isinstance(x, t.Variable | t.Call) for x in t.subterms(weight))
            if is_symbolic and t.variables(weight) <= self.constants and self.holds(is_positive):
                self.know(is_positive)

    def by_zeros(
        self, pieces: Sequence[t.Term], gaps: Sequence[t.Term], using: Known, last: Known
    ) -> Plan:
        """By `using`, the pieces add up to at most zero. So the gaps are, which refutes `last`."""
        signs = [*self.not_negative(pieces, using), *using]
        if lemma := self._linearly([*signs, *last]):
            return self.plan(Closed(lemma))
        for piece in pieces:
            if [root for _, root in squares_of(piece, ()) or ()] == list(gaps):
                small = self.cut(c.Compare(piece, "<=", t.ZERO), signs)
                if lemma := self.lemma(last[-1:], [*small, *last[:-1]], 0):
                    return self.plan(Closed(lemma))

        def vanishing(piece: t.Term) -> list[c.Formula]:
            small = self.cut(c.Compare(piece, "<=", t.ZERO), signs)
            roots = [root for _, root in squares_of(piece, self.sequent.facts) or ()]
            return [f for x in roots for f in self.cut(c.Compare(x, "=", t.ZERO), small)] or small

        zeros: list[c.Formula] = []
        for gap in gaps:
            alone = (x for x in pieces if t.variables(x) & self.state == t.variables(gap))
            own, is_zero = [*map(vanishing, islice(alone, 1))], c.Compare(gap, "=", t.ZERO)
            if not own or not self.holds(is_zero, own[0]):
                own = [zeros, *map(vanishing, pieces)]
            zeros += self.cut(is_zero, [fact for facts in own for fact in facts])
        return self.close([*zeros, *last])

    def close(self, using: Known, effort: int = 2) -> Plan:
        """The last of these facts is the one to refute."""
        if (lemma := self.lemma(using[-1:], using[:-1], effort)) is None:
            raise Stuck(c.Not(using[-1]))
        return self.plan(Closed(lemma))

    @property
    def wanted(self) -> list[c.Formula]:
        """The parts of the newest item, which is a plain formula to be shown."""
        return [self.newest.scope.formula(part) for part in c.conjuncts(self.newest.post)]

    def conclude(self, using: Known = ()) -> Plan:
        rule, plans = Execute(len(self.sequent.items) - 1), dict[c.Formula, Plan]()
        for part, wanted in zip(c.conjuncts(self.newest.post), self.wanted, strict=True):
            if (lemma := self.lemma(facts_of(wanted, False), using)) is None:
                raise Stuck(wanted)
            plans[part] = Closed(lemma)
        return self.plan(Concluded(rule, plans))


def _decided(formula: c.Formula, otherwise: Plan, rest: Plan) -> Plan:
    return Applied(Decide(formula), (rest, otherwise))


@lru_cache(maxsize=512)
def _parts(fact: c.Formula) -> tuple[list[t.Term], list[t.Term]]:
    """The subterms that may have no value, and the first factors of products."""
    parts = list(t.subterms(*c.terms_in(fact), once=True))
    firsts = [first for x in parts if isinstance(x, t.Product) for first in x.parts[:1]]
    return [x for x in parts if not t.is_total_step(x)], [
        x for x in firsts if type(x) is not t.Number
    ]
