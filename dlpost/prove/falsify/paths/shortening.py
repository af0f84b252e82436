"""Replays a run with changes: fewer rounds, and rounder numbers."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from dlpost.budget import Budget
from dlpost.kernel.programs.course import Aside, Motion, Need, Repeat, Set
from dlpost.numeric.simulate.interpreter import Interpreter, Move
from dlpost.numeric.simulate.jumps import is_input
from dlpost.numeric.simulate.motions import Mover
from dlpost.numeric.simulate.values import Mark

_WORK, _LONGEST = 60_000, 3000


def follow(
    interpreter: Interpreter, script: Sequence[Move], kept: int = 0, snaps: bool = False
) -> Move | None:
    """A run with the choices of `script`, whose first `kept` moves stand as they are.

    A tied amount moves with its tie. With `snaps`, an amount on a boundary is tied to it.
    """
    at: Move | None = interpreter.origin
    outer = []
    for index, move in enumerate(script):
        if at is None:
            break
        operation, before = move.operation, at
        if isinstance(operation, Aside) and move.amount:
            outer.append(at.state)
            at = interpreter.entering(operation, at)
        elif isinstance(operation, Aside):
            at = Move(at, operation, outer.pop())
        if index < kept:
            at = move
        elif at is before:
            at = _followed(interpreter, move, at, snaps)
    interpreter.work += 4 * len(script)
    return at


def _followed(interpreter: Interpreter, move: Move, at: Move, snaps: bool) -> Move | None:
    match operation := move.operation:
        case Need():
            return interpreter.test(operation, at)
        case Set(_, None):
            picker = interpreter.compiled(operation)
            mark = _nearest(picker.marks(at.state), move, snaps)
            return mark and Move(at, operation, picker.setting(at.state, mark[0]), *mark)
        case Set():
            return interpreter.assign(operation, at)
        case Motion():
            mover: Mover = interpreter.compiled(operation)
            if mover.domain(at.state) <= 0:
                return None
            survey = mover.retrace(at.state, move.amount * (1.001 if move.tie is None else 1.5))
            interpreter.work += survey.cost
            mark = _nearest(survey.marks, move, snaps)
            mark = survey.end if mark is None or mark[0] > survey.end[0] else mark
            return Move(at, operation, mover.arrive(survey, mark), *mark)
    return Move(at, operation, at.state, move.amount)


def _nearest(marks: list[Mark], move: Move, snaps: bool) -> Mark | None:
    if move.tie is not None:
        own = (mark for mark in marks if mark[1] is move.tie)
        return min(own, key=lambda mark: abs(mark[0] - move.amount), default=None)
    close = (mark for mark in marks if abs(mark[0] - move.amount) < 1e-9 * abs(move.amount))
    return (next(close, None) if snaps else None) or (move.amount, None)


def without_idling(end: Move) -> Move:
    """The same run, less the rounds that change nothing. A system that goes on is one step."""
    moves = end.history()
    kept = [moves[0].before or end] if moves else [end]
    # Since the state last changed: where each loop was at its head, and each system had run.
    places: dict[object, int] = {}
    for before, move in zip([*kept, *moves], moves, strict=False):
        operation, is_motion = move.operation, isinstance(move.operation, Motion) and move.amount
        if is_input(operation) and isinstance(operation, Repeat) and not before.amount:
            # A stretch of inputs that took no time goes, if there is another.
            first, places = len(kept) - len(operation.body), {}
            if move.amount:
                del kept[first:]
                continue
            if kept[first - 1].operation is operation and kept[first - 1].amount:
                del kept[first - 1 :]
        if is_motion and (place := places.get(operation)) is not None:
            move = move._replace(amount=kept[place].amount + move.amount)
            del kept[place:]
        elif isinstance(operation, Repeat) and (place := places.get(operation)) is not None:
            del kept[place:]
            places = {own: index for own, index in places.items() if index < place}
        if is_motion or isinstance(operation, Aside) or move.state != before.state:
            places = {}
        if is_motion or isinstance(operation, Repeat):
            places[operation] = len(kept)
        kept.append(move._replace(before=kept[-1]))
    return kept[-1] if len(kept) <= len(moves) else end


def shortened(interpreter: Interpreter, end: Move, budget: Budget) -> Move:
    """A run that still gets through, or `end` itself."""
    end = without_idling(end)
    limit, script = interpreter.work + _WORK, end.history()

    def improves(changed: list[Move], kept: int) -> bool:
        nonlocal end, script
        budget.check()
        if interpreter.work > limit or (found := follow(interpreter, changed, kept)) is None:
            return False
        end, script = found, found.history()
        return True

    if (count := len(script)) > _LONGEST:
        return end
    while count := count // 2:
        index = len(script)
        while (index := min(index, len(script)) - 1) >= 0 and interpreter.work < limit:
            if stop := _after_rounds(script, index, count):
                improves(script[:index] + script[stop:], index)
    limit = max(limit, interpreter.work + _WORK // 2)
    for _ in range(2):
        for index in range(len(script)):
            for number in _rounder(move := script[index]):
                changed = move._replace(amount=number, tie=None)
                if improves([*script[:index], changed, *script[index + 1 :]], index):
                    break
    return without_idling(end)


def _after_rounds(script: list[Move], index: int, count: int) -> int | None:
    """Where this many rounds end, if they begin here."""
    loop = script[index].operation
    if not isinstance(loop, Repeat) or not script[index].amount:
        return None
    for later in range(index + 1, len(script)):
        if script[later].operation is loop:
            if not (count := count - 1):
                return later
            if not script[later].amount:
                break
    return None


def _rounder(move: Move) -> Iterator[float]:
    operation, amount = move.operation, move.amount
    if isinstance(operation, Motion) or isinstance(operation, Set) and operation.value is None:
        sign = -1.0 if amount < 0 else 1.0
        rounded = (float(f"{amount:.{digits}g}") for digits in (1, 2, 3, 5))
        for number in dict.fromkeys([0.0, sign, 2 * sign, round(amount, 0), *rounded]):
            if abs(number - amount) <= 1e-13 * abs(amount):
                return
            yield number
