"""What an attempt at a program's proof leaves open, as statements that run as they stand."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import suppress

from dlpost.budget import OutOfTime
from dlpost.kernel.programs.sequent import is_partial
from dlpost.logic import claim as c
from dlpost.logic import term as t
from dlpost.logic.claim_text import formula_text
from dlpost.logic.discovery import reading_order
from dlpost.logic.names import fresh
from dlpost.outcome import Deduction, DroppedHint, Impasse, NearMiss, Obligation, Outcome
from dlpost.prove.explain.hint_status import why_dropped
from dlpost.prove.explain.spelling import is_long
from dlpost.prove.goals.programs.effort import Effort
from dlpost.prove.goals.programs.goal import VerificationCondition
from dlpost.prove.goals.programs.obligations import Facts, relevant
from dlpost.prove.goals.programs.prover import Prover, needs_denial
from dlpost.prove.goals.programs.terms import Algebra, has_old, parts_of

_MOST_GAPS = 12
# Nominal seconds of simulation: more once a claim has resisted a second attempt.
_SIMULATED = (0.03, 0.3)


class Diagnosis:
    def __init__(self, prover: Prover) -> None:
        self._prover, self._bench = prover, prover.bench
        self._own = c.names_in(prover.claim)
        self._open: list[Obligation] = []
        self._dropped: dict[c.Formula, DroppedHint] = {}
        self._known: tuple[Deduction, ...] = ()
        self._nearest: NearMiss | None = None
        # The condition that a term needs, if no proof can do without it.
        self.needed: str | None = None
        self._tried: set[tuple[int, int]] = set()

    def update(self, effort: Effort) -> None:
        """Find the gaps that an attempt has left. This is quick: its proofs are remembered."""
        if any(b >= effort.breadth and d >= effort.depth for b, d in self._tried):
            return
        if len(self._tried) < len(_SIMULATED):
            self._nearest = self._simulate(_SIMULATED[len(self._tried)]) or self._nearest
        self._tried.add((effort.breadth, effort.depth))
        gaps, execution = self._prover.gaps(effort)
        opened = list(dict.fromkeys(map(self._obligation, gaps[:_MOST_GAPS])))
        if opened and (not self._open or len(opened) <= len(self._open)):
            self._open = opened
            needs = [self._missing_value(gap) for gap in gaps[:_MOST_GAPS]]
            reading = (need for gap, need in zip(gaps, needs, strict=False) if gap.is_about_values)
            self.needed = next(filter(None, reading), needs[0] if all(needs) else None)
        self._known = tuple(self._invariants(execution.invariants)) or self._known
        self._dropped = {
            d.hint: self._dropped.get(d.hint) or why_dropped(d, self._own, self._bench)
            for d in execution.hint_status.doubts()
        }
        self._bench.budget.publish(self.outcome(""))

    @property
    def is_final(self) -> bool:
        """Whether a term still lacks a value now that invariants have been sought widely."""
        return self.needed is not None and any(breadth > 1 for breadth, _ in self._tried)

    def outcome(self, cause: str, suspicion: str | None = None) -> Outcome:
        if self.needed and cause:
            return Outcome("unsupported", reason=self.needed)
        # A gap leaves out diamonds and assumed boxes, and is then no fair part of the claim.
        opened = [] if needs_denial(self._prover.claim) else self._open
        return Outcome(
            "unknown",
            reason=cause,
            open=tuple(opened or [Obligation(self._prover.claim)]),
            impasse=Impasse(self._bench.options, self._known, self._nearest, suspicion),
            dropped=tuple(self._dropped.values()),
        )

    def _invariants(self, found: dict[int, list[c.Formula]]) -> Iterator[Deduction]:
        """What loops keep, apart from what is about constants or earlier versions."""
        changing = c.bound_names(self._prover.claim)
        for number, parts in found.items():
            for part in parts:
                if (names := c.names_in(part)) <= self._own and names & changing:
                    yield Deduction("known", (part,), line=number)

    def _simulate(self, seconds: float) -> NearMiss | None:
        from dlpost.numeric.simulate.sampling import near_miss

        match self._prover.claim:
            case c.Implies(pre, c.Box(program, post)) if c.is_plain(pre) and c.is_plain(post):
                with suppress(OutOfTime):
                    return near_miss(pre, program, post, self._bench.budget, seconds)
        return None

    def _obligation(self, gap: VerificationCondition) -> Obligation:
        goal, names = gap.goal, c.names_in(gap.goal) or c.names_in(*gap.given)
        given = relevant(gap.given, names, self._prover.obligations.constants)
        if isinstance(goal, c.Implies):
            given, goal = [*given, goal.left], goal.right
        given = list(dict.fromkeys(part for fact in given for part in parts_of(fact)))
        claim = self._inlined(given, goal)
        return Obligation(self._plainly(claim), ", ".join([gap.purpose, *gap.trail]))

    def _inlined(self, given: list[c.Formula], goal: c.Formula) -> c.Formula:
        """The claim that the goal follows, with the values of assignments put in."""
        for index in reversed(range(len(given))):
            match given[index]:
                case c.Compare(t.Variable(name), "=", value) if name not in self._own:
                    read = t.variables(value)
                    if name in read or is_partial([value]) or c.bound_names(goal) & {name, *read}:
                        continue
                    rest = (*given[:index], *given[index + 1 :], goal)
                    shorter = [_replaced(formula, {name: value}) for formula in rest]
                    if not any(map(is_long, shorter)):
                        *given, goal = shorter
        return c.Implies(c.all_of(given), goal) if given else goal

    def _plainly(self, claim: c.Formula) -> c.Formula:
        """Each variable's own name goes to the version that evolves, or else to the first."""
        names, evolving = c.names_in(claim), c.bound_names(claim)
        plain: dict[str, t.Term] = {}
        taken = names & self._own
        for version in sorted(names - taken, key=lambda v: (v not in evolving, reading_order(v))):
            name = self._variable(version)
            taken.add(own := fresh(name, taken | self._own) if name in taken else name)
            plain[version] = t.Variable(own)
        return _replaced(claim, plain)

    def _variable(self, version: str) -> str:
        return version if version in self._own else version.rpartition("_")[0] or version

    def _missing_value(self, gap: VerificationCondition) -> str | None:
        """The reason to give if the gap is only that a term may have no value."""
        goal = gap.goal
        stated = [
            c.Compare(x, "=", x) for x in c.terms_in(goal) if not has_old(c.Compare(x, "=", x))
        ]
        needs = Algebra(c.terms_in(*stated)).conditions(c.all_of(stated))
        obligations = self._prover.obligations
        there = Facts(obligations, gap.given, needs)
        if not (needs := [need for need in needs if not there.follows(need, 1)]):
            return None
        granted = Facts(obligations, [*gap.given, *needs], [goal])
        if not gap.is_about_values and not (c.is_plain(goal) and granted.follows(goal, 2)):
            return None
        names = {x: t.Variable(self._variable(x)) for x in c.names_in(needs[0])}
        text = formula_text(_replaced(needs[0], names))
        advice = f"add `{text}` to the precondition, a test or an invariant"
        return f"{gap.purpose}: a term is not shown to have a value; {advice}"


def _replaced(formula: c.Formula, values: Mapping[str, t.Term]) -> c.Formula:
    """An obligation is plain, or has one system at its end. What that changes is only renamed."""

    def term(value: t.Term) -> t.Term:
        if isinstance(value, t.Variable):
            return values.get(value.name, value)
        return t.map_operands(value, term)

    def name(variable: str) -> str:
        return min(t.variables(term(t.Variable(variable))))

    match formula:
        case c.Implies(left, right):
            return c.Implies(_replaced(left, values), _replaced(right, values))
        case c.Box(c.System(equations, domain, inputs), post):
            rates = tuple((name(x), term(rate)) for x, rate in equations)
            signals = tuple((name(d), term(a), term(b)) for d, a, b in inputs)
            system = c.System(rates, _replaced(domain, values), signals)
            return c.Box(system, _replaced(post, values))
    return c.map_terms(formula, term)
