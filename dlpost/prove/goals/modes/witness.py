"""What the long run of a loop tells the user: V for each mode, where it falls, and a rate."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from dlpost.logic import claim as c
from dlpost.logic import term as t
from dlpost.logic.claim_text import program_text, term_text
from dlpost.outcome import Line, Outcome, Part, line
from dlpost.prove.goals.modes.automaton import Place
from dlpost.prove.goals.modes.decay import Decay, Decays
from dlpost.prove.goals.programs.terms import weakenings


def described(outcome: Outcome, used: Sequence[tuple[Decays, Decay]]) -> Outcome:
    distinct = {id(decay): (decays, decay) for decays, decay in used}.values()
    outcome.lines = [own for pair in distinct for own in _lines(*pair)]
    functions = (term for pair in distinct for term in _functions(*pair))
    outcome.functions = tuple(dict.fromkeys(functions))
    outcome.method = "Lyapunov functions for the modes" if used else "arithmetic"
    given = next((decays.given for decays, _ in distinct), ())
    if given and not any(decay.is_given for _, decay in distinct):
        cause = "is dropped: it is not shown to fall in the modes and at the jumps"
        outcome.warnings += (f"`{term_text(function)}` {cause}" for function in given)
    return outcome


def _functions(decays: Decays, decay: Decay) -> dict[t.Term, list[Place]]:
    automaton, found = decays.space.automaton, dict[t.Term, list[Place]]()
    terms = decay.functions.at({decays.floor: t.ZERO}).terms
    for place in automaton.flows.values() or automaton.entries.values():
        shown = terms[place]
        if decay.functions.is_polynomial:
            shown = decays.space.written(place, decays.space.algebra.poly(shown))
        found.setdefault(shown, []).append(place)
    return found


def _where(place: Place) -> list[Part]:
    if place.system is None:
        return ["where ", place.guard]
    mode = [f for f in place.kept if isinstance(f, c.Compare) and f.operator == "="]
    return ["along ", program_text(place.system), *([" with ", c.all_of(mode)] if mode else [])]


def _lines(decays: Decays, decay: Decay) -> Iterator[Line]:
    automaton, functions, rate = (
        decays.space.automaton,
        _functions(decays, decay),
        decay.functions.rate,
    )
    for function, places in functions.items():
        own = (part for place in places for part in (", ", *_where(place)))
        yield line("function", function, *(own if len(functions) > 1 else ()))
    kept = [fact for fact in automaton.head.kept if c.names_in(fact).isdisjoint(automaton.clocks)]
    kept = [f for f in kept if not any(f in list(weakenings(other))[1:] for other in kept)]
    where: list[Part] = ["near the target" if decay.functions.walls else "everywhere"]
    where = ["where ", c.all_of(kept)] if kept and not decay.functions.walls else where
    yield line("positive", "above a multiple of the squared distance, ", *where)
    how = "along each system" if automaton.flows else "in each round"
    jumps = ", and no jump or switch raises it" if automaton.flows else ""
    yield line("falls", "or stays as it is, " if rate == t.ZERO else "", how, jumps)
    if rate != t.ZERO and not decay.limits:
        decayed = t.Call("exp", (t.Negative(t.Product((rate, t.Variable("t")))),))
        factor = decays.space.algebra.term(decays.space.algebra.poly(t.Sum((t.ONE, rate))))
        if automaton.flows:
            yield line("rate", "it shrinks at least as ", decayed)
        else:
            yield line("rate", "each round divides it by at least ", factor)
