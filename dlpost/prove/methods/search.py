"""The state of the search for a proof that runs stay inside a target."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal

from dlpost.kernel.flows.context import Context, symbols_about
from dlpost.kernel.flows.evidence import Cut, Proof, Weakening
from dlpost.logic.formula import ODE, TRUE, Atom, Fact, Formula, all_of, facts
from dlpost.logic.term import Term
from dlpost.prove.methods.derivation import Derivation
from dlpost.prove.methods.establish import establish
from dlpost.prove.workbench import Workbench
from dlpost.real.prover import ALGEBRAIC, Depth

if TYPE_CHECKING:
    from dlpost.numeric.simulate.cache import SimulationCache


class Search(Derivation):
    def __init__(
        self, bench: Workbench, context: Context, target: Formula, slack: Sequence[str] = ()
    ) -> None:
        """`slack` are symbols of the ring that are free to become ghosts."""
        super().__init__(bench, context)
        self.target, self.slack = target, slack
        self.open: list[Fact] = list(dict.fromkeys(facts(target)))
        # The methods that ran out of their allowance.
        self.cut_short: list[Method] = []
        # How much was known when each method last ran to its end.
        self.tried: dict[object, int] = {}
        # What a method keeps from one of its turns to the next.
        self.memory: dict[object, Any] = {}
        self._offered: set[tuple[Fact, int, Depth]] = set()
        # The simulations of these runs, by the variables that they follow.
        self._caches: dict[frozenset[str], SimulationCache] = {}

    @cached_property
    def simulations(self) -> SimulationCache:
        from dlpost.numeric.simulate.cache import SimulationCache

        base, derived = self.base, self.base.table.derived
        names = symbols_about(base, self.target)
        free = frozenset(x for x in names if x not in derived or derived[x].kind == "old")
        if free not in self._caches:
            own = tuple(pair for pair in base.ode.equations if pair[0] not in derived)
            ode = ODE(own, TRUE, base.ode.evolving.difference(x for x, _ in own))
            self._caches[free] = SimulationCache(
                replace(base, ode=ode), self.target, self.bench.budget
            )
        return self._caches[free]

    def within(self, context: Context, target: Formula) -> Search:
        """A search about other runs."""
        return Search(self.bench, context, target, self.slack)

    def focused(self, target: Formula, context: Context | None = None) -> Search:
        """A search about the same runs, or some of their variables, so with their simulations."""
        side = self.within(context or self.context, target)
        side._caches = self._caches
        return side

    def settle(self, part: Fact, proof: Proof | None) -> None:
        if proof is not None:
            self.open.remove(part)
            self.add(Cut(part, proof))

    def adopt(self, side: Search) -> None:
        """Settle what a search with more steps has shown. What else it learnt is left behind."""
        shown = all_of(part for part in self.open if part not in side.open)
        if shown != TRUE and (proof := side.weakened(shown, ALGEBRAIC)):
            self.add(Cut(shown, proof))
            self.conclude(ALGEBRAIC)

    def conclude(self, depth: Depth) -> bool:
        """Settle the parts of the target that follow from what is known. True if none is left."""
        for part in list(self.open):
            if consequence := self.throughout(part, depth):
                self.settle(part, Proof((), Weakening(consequence)))
        return not self.open

    def proof(self) -> Proof | None:
        return None if self.open else self.weakened(self.target, ALGEBRAIC)

    def offer(self, fact: Fact, depth: Depth) -> bool:
        """Try to prove a candidate invariant. True if that adds to what is known."""
        attempt = fact, len(self.context.known), depth
        if attempt in self._offered or self.throughout(fact, ALGEBRAIC):
            return False
        plausible = not depth.work or self.simulations.allows(fact)
        proved = plausible and establish(self, fact, depth)
        self._offered.add(attempt)
        if plausible and not proved:
            self.bench.note("failed", fact)
        return proved

    @property
    def remaining(self) -> Formula:
        return all_of(self.open)


def has_inequality(search: Search) -> bool:
    """Whether an open part is more than an equation. No bound or barrier could settle one."""
    return any(not isinstance(part, Atom) or part.relation != "=" for part in search.open)


@dataclass(frozen=True)
class Method:
    """A way to find facts about the runs of a search, at one level of effort. It adds them as
    proved steps, counts its work, and may be run again when more is known.

    `cost` is roughly the milliseconds that it takes on a small problem, more for a method that
    rarely succeeds, and fixes its turn. A method with a `hint_cost` is also tried on hints.
    `allowance` is the work, in nominal seconds, after which it is cut short. `bound` gives each
    `family` a turn of its own. A method that needs symbols for further `terms` runs on a search of
    its own, since they would slow all others, and does not run if there are none.
    """

    name: str
    cost: float
    run: Callable[[Search], object]
    applies: Callable[[Search], bool] = lambda search: True
    allowance: float = 2
    needs_solver: bool = False
    hint_cost: float | None = None
    family: Literal["barrier", "flowpipe", "handover"] | None = None
    terms: Callable[[Search], Sequence[Term]] | None = None


def pursue(search: Search, methods: Sequence[Method], patience: float = 1) -> None:
    """Run the methods that apply, but none again until there is more to go on."""
    bench = search.bench
    for method in methods:
        is_barred = method.needs_solver and bench.options.certified
        is_stale = search.tried.get(method.run) == (known := len(search.context.known))
        if not search.open or is_barred or is_stale or not method.applies(search):
            continue
        bench.budget.enter(method.name)
        bench.note("trying", method.name)
        with bench.budget.allowing(method.allowance * patience) as allowance:
            method.run(search)
        if allowance.ran_out:
            search.cut_short.append(method)
        else:
            search.tried[method.run] = known
