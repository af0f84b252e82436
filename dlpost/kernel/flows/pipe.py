"""The flowpipe rule: all runs from a box are safe until they leave the domain or arrive."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

from dlpost.kernel.arithmetic.check import Arithmetic
from dlpost.kernel.flows.context import Context, inside
from dlpost.kernel.flows.enclosure import ball, precision, sparse
from dlpost.kernel.flows.model import Model
from dlpost.kernel.flows.pipe_evidence import Pipe, Ranges, Track
from dlpost.kernel.flows.track import Place, Stepper
from dlpost.kernel.rejection import Rejected, require
from dlpost.logic.formula import And, Atom, Fact, Formula, Not, Or, truth
from dlpost.logic.poly import Poly, variable


def check_pipe(real: Arithmetic, context: Context, target: Formula, pipe: Pipe) -> None:
    """Raise Rejected unless each run keeps to `target` until it ends or is in `pipe.arrival`."""
    ode, derived = context.ode, context.table.derived
    names = [side[0] for side in (*pipe.departure, *pipe.tied)]
    inputs = [x for x, _, _ in pipe.inputs]
    require(len({*names, *inputs}) == len(names + inputs), "a flowpipe lists a symbol twice")
    require(ode.rough.isdisjoint(names), "a flowpipe starts a symbol that has no equation")
    require(all(x in ode.rough and x not in derived for x in inputs), "not an input")
    require(set(pipe.domain) <= set(context.known), "a fact of a domain is not known")
    real.implies(context.initial, departure_of(context, pipe.departure, pipe.tied), pipe.initial)
    if inputs:
        if pipe.limited is None:
            raise Rejected("the inputs are not shown to keep to their ranges")
        real.implies(context.known, inside(pipe.inputs, context.ring), pipe.limited)
    cuts = iter(pipe.cuts)
    boxes = list(parts_of(pipe.departure, cuts))
    require(len(boxes) == len(pipe.tracks) and next(cuts, None) is None, "a part has no track")
    for box, track in zip(boxes, pipe.tracks, strict=True):
        if track is None:
            require(is_vacant(context, pipe, box), "a run may start in a part that has no track")
            continue
        with precision(track.precision):
            _check_track(*departing(context, pipe, box, track.bits), track, target, pipe)


def departure_of(context: Context, box: Ranges, tied: Iterable[tuple[str, Poly]]) -> Formula:
    ties = (Atom(variable(context.ring, x) - value, "=") for x, value in tied)
    return And((inside(box, context.ring), *ties))


def holds_within(target: Formula, domain: tuple[Fact, ...]) -> Formula:
    return Or((target, Not(And(domain))))


def is_vacant(context: Context, pipe: Pipe, box: Ranges) -> bool:
    with precision(64):
        stepper, place = departing(context, pipe, box, 40)
        return truth(And(context.start + pipe.domain), stepper.region(place).sign) is False


def halves(box: Ranges, axis: int) -> tuple[Ranges, Ranges]:
    require(0 <= axis < len(box), "a cut has no such coordinate")
    x, low, high = box[axis]
    middle, before, after = (low + high) / 2, box[:axis], box[axis + 1 :]
    return (*before, (x, low, middle), *after), (*before, (x, middle, high), *after)


def parts_of(box: Ranges, cuts: Iterator[int]) -> Iterator[Ranges]:
    if (axis := next(cuts, None)) is None:
        raise Rejected("the cuts of a box are incomplete")
    if axis == -1:
        yield box
        return
    for half in halves(box, axis):
        yield from parts_of(half, cuts)


def departing(context: Context, pipe: Pipe, box: Ranges, bits: int) -> tuple[Stepper, Place]:
    """Each side of the box that is no point gets a coordinate of the cube."""
    sides = [x for x, low, high in box if low != high]
    names = [x for x, _, _ in box + pipe.inputs] + [x for x, _ in pipe.tied]
    stepper = Stepper(context.table, context.ode, names, len(sides), bits)
    values, models = stepper.values({}), {}
    for x, low, high in box:
        models[x] = values.number(ball((low + high) / 2))
        if low != high:
            coordinate = Model(stepper.cube.gen(sides.index(x)), 0)
            models[x] += values.scaled(coordinate, ball((high - low) / 2))
    for x, value in pipe.tied:
        models[x] = stepper.values(models).of(sparse(value))
    models |= {x: values.number(ball(low).union(ball(high))) for x, low, high in pipe.inputs}
    return stepper, Place(models)


def _check_track(stepper: Stepper, place: Place, track: Track, target: Formula, pipe: Pipe) -> None:
    check_monomials(track, stepper)
    domain = And(pipe.domain)
    for stride in track.strides:
        during, place = stepper.step(place, stride, track.monomials)
        cuts = iter(stride.cuts)
        is_safe = during.shows(holds_within(target, pipe.domain), cuts) and next(cuts, None) is None
        require(is_safe, "a flowpipe may leave the postcondition")
    end, cuts = stepper.region(place), iter(track.exit)
    if track.exit or pipe.arrival is None:
        has_left = end.shows(Not(domain), cuts) and next(cuts, None) is None
        require(has_left, "a run may outlast its flowpipe")
        return
    for x, low, high in pipe.arrival:
        contained = x in end.box and ball(low) <= end.box[x] <= ball(high)
        require(contained, "a flowpipe does not arrive where it is said to")


def check_monomials(track: Track, stepper: Stepper) -> None:
    fit = (len(m) == stepper.time + 1 and all(0 <= e <= 64 for e in m) for m in track.monomials)
    require(all(fit), "a monomial does not fit its box")
