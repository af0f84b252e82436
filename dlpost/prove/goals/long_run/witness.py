"""What a proof about the long run tells the user: the function, and where it falls."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence

from dlpost.kernel.arithmetic.check import is_semidefinite
from dlpost.logic import claim as c
from dlpost.logic import term as t
from dlpost.logic.claim_text import term_text
from dlpost.numeric.numbers import round_duration, to_float
from dlpost.outcome import Line, Outcome, Part, line
from dlpost.prove.goals.long_run.functions.candidates import Candidates
from dlpost.prove.goals.long_run.functions.forms import Forms, expanded, gram, sign
from dlpost.prove.goals.long_run.functions.settings import Setting


def described(outcome: Outcome, used: Sequence[Setting]) -> Outcome:
    """Of the settings with one function, the first is the one that says most."""
    first: dict[t.Term, Setting] = {}
    for setting in used:
        first.setdefault(_shown(setting, setting.function), setting)
    outcome.functions = tuple(first)
    outcome.lines = [own for pair in first.items() for own in _lines(*pair)]
    sources = dict.fromkeys(setting.candidate.source for setting in first.values())
    outcome.method = (
        f"a Lyapunov function from {' and '.join(sources)}" if used else "linear growth"
    )
    return outcome


def _shown(setting: Setting, term: t.Term) -> t.Term:
    """In the user's names, in the shortest of a few spellings."""
    problem = setting.problem
    forms = Forms([term], problem.moving, problem.given)

    def tidy(part: t.Term) -> t.Term:
        part = t.map_operands(part, tidy)
        return min(part, expanded(part), key=lambda own: len(term_text(own)))

    spellings = term, forms.quotient(forms.ratio(term))
    if len(term_text(spellings[1])) > 2000:
        return problem.in_state(spellings[1])
    return min((tidy(problem.in_state(x)) for x in spellings), key=lambda x: len(term_text(x)))


def _lines(function: t.Term, setting: Setting) -> Iterator[Line]:
    problem, place = setting.problem, list[Part]()
    known = [*problem.kept]
    if setting.cap and not setting.law:
        known.append(c.Compare(_shown(setting, setting.function), *setting.cap))
        own = (x for x in setting.walls if setting.function not in t.subterms(x))
        known += (c.Compare(_shown(setting, wall), ">", t.ZERO) for wall in own)
    if setting.ball:
        place.append("near the target")
    if known:
        place += [", where " if place else "where ", c.all_of(known)]
    place = ["all over the precondition's sublevel set"] if setting.law else place or ["everywhere"]
    yield line("function", function)
    yield line("positive", "off the target, " if _is_definite(setting) else "or zero, ", *place)
    if setting.losses is None or setting.law:
        yield line("falls", *place, ", at least as fast as a multiple of the squared distance")
    elif setting.losses:
        yield line("falls", "at the rate ", _shown(setting, t.sum_of(setting.losses)), ", ", *place)
    else:
        yield line("falls", "or stays as it is, ", *place)
    if chain := vars(setting).get("vanishing"):
        stays = c.all_of(c.Compare(_shown(setting, x), "=", t.ZERO) for x in chain)
        yield line(
            "because", "a run on which it stops falling keeps ", stays, ", and so is at the target"
        )
    if not setting.law and (rate := _rate(setting)):
        yield line("rate", rate, ": it falls at least at this multiple of itself")


def _is_definite(setting: Setting) -> bool:
    problem, pieces = setting.problem, setting.pieces or ()
    if setting.ball or problem.size in t.subterms(*pieces):
        return True
    return setting.holds(sign(problem.size, "<="), [sign(piece, "<=") for piece in pieces], 0)


def _rate(setting: Setting) -> t.Term | None:
    """A constant that the losses are above, as a multiple of the function."""
    problem, loss = setting.problem, t.sum_of(setting.losses or ())
    forms = Forms([setting.function, loss], problem.moving, problem.given)
    function, fall = forms.ratio(setting.function), forms.ratio(loss)
    if not fall or not function:
        return None
    if problem.is_constant(ratio := forms.quotient(fall / function)):
        return ratio
    top, bottom = (gram(x.top, [*problem.coordinates]) for x in (fall, function))
    if top is None or bottom is None or not (fall.bottom * function.bottom).is_one():
        return None
    from dlpost.numeric.propose.lyapunov import least_ratio

    least = least_ratio(*([[*map(to_float, row)] for row in x.tolist()] for x in (top, bottom)))
    rate = round_duration(max(least, 1e-12))
    return t.Number(f"{to_float(rate):.2g}") if is_semidefinite(top - bottom * rate) else None


def remarks(
    outcome: Outcome, listed: Iterable[Candidates], failures: Mapping[tuple[Setting, str], Part]
) -> None:
    """Says what became of the stated functions, and what was tried if nothing is proved."""
    tried = [own for x in listed for own in (x, vars(x).get("widened")) if own]
    if outcome.verdict == "unknown":
        sources = dict.fromkeys(x.source for own in tried for x in own.everywhere)
        found = (
            f"those from {', '.join(sources)} were tried" if sources else "none suggested itself"
        )
        outcome.reason = f"{outcome.reason}; no Lyapunov function was found ({found})"
    if outcome.verdict == "refuted" or "the hint" in (outcome.method or ""):
        return
    for own in tried[:1]:
        for term, candidate in zip(own.functions, own.stated, strict=True):
            whole = own.everywhere.get(candidate, Setting(own.problem, candidate))
            faults = [x for (at, _), x in failures.items() if at.candidate == candidate]
            cause = next(
                (x for x in faults if isinstance(x, str)), "that runs stay in its level sets"
            )
            if not whole.is_usable and not any(isinstance(x, str) for x in faults):
                cause = "that it falls" if whole.pieces else "that it is positive and falls"
            outcome.warnings.append(f"`{term_text(term)}` is dropped: it is not shown {cause}")
