"""What a proof about the long run tells the user: the function, and where it falls."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from dlpost.kernel.arithmetic.check import is_semidefinite
from dlpost.logic import claim as c
from dlpost.logic import term as t
from dlpost.logic.claim_text import term_text
from dlpost.numeric.numbers import round_duration, to_float
from dlpost.outcome import Line, Outcome, Part, line
from dlpost.prove.goals.long_run.functions.forms import Forms, expanded, gram
from dlpost.prove.goals.long_run.functions.settings import Setting


def described(outcome: Outcome, used: Sequence[Setting]) -> Outcome:
    """Of the settings with one function, the first is the one that says most."""
    first: dict[t.Term, Setting] = {}
    for setting in used:
        first.setdefault(_shown(setting, setting.candidate.function), setting)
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
    if setting.cap:
        known.append(c.Compare(_shown(setting, setting.function), *setting.cap))
        own = (x for x in setting.walls if setting.function not in t.subterms(x))
        known += (c.Compare(_shown(setting, wall), ">", t.ZERO) for wall in own)
    if setting.ball:
        place.append("near the target")
    if known:
        place += [", where " if place else "where ", c.all_of(known)]
    place = place or ["everywhere"]
    yield line("function", function)
    if problem.is_closed(setting.function):
        yield line("positive", "off the target, ", *place)
    else:
        yield line("positive", "or at least bounded below, ", *place)
    if setting.losses is None:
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
    if rate := _rate(setting):
        yield line(
            "rate",
            "it shrinks at least as ",
            t.Call("exp", (t.Negative(t.Product((rate, t.Variable("t")))),)),
        )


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
    if top is None or bottom is None or fall.bottom * function.bottom != 1:
        return None
    from dlpost.numeric.propose.lyapunov import least_ratio

    ratio_of_floats = least_ratio(
        *([[*map(to_float, row)] for row in x.tolist()] for x in (top, bottom))
    )
    if ratio_of_floats < 1e-12 or not is_semidefinite(
        top - bottom * (rate := round_duration(ratio_of_floats))
    ):
        return None
    return t.rational(rate)
