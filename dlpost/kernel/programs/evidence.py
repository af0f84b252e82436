"""Evidence about programs. Class and field names are the stored format: never rename one.

A rule works on the first open sequent. `item` and `uses` index that sequent's items and facts.
"""

from __future__ import annotations

from typing import TypeAlias

from flint import fmpq

from dlpost.kernel.faces.evidence import Polyhedron
from dlpost.kernel.flows.evidence import Leaf
from dlpost.logic.claim import Formula
from dlpost.logic.record import record
from dlpost.logic.term import Term


@record
class Execute:
    """The cases of a disjunction, or one step of a box that is to be shown.

    That is its next assignment, test or choice or, with none left, each part of its postcondition.
    """

    item: int


@record
class Join:
    """`formula` holds after the next statement, and is all that is kept of how that went."""

    item: int
    formula: Formula


@record
class Assert:
    """`formula` holds before the next statement, and is known from there on."""

    item: int
    formula: Formula


@record
class Induct:
    item: int
    invariant: Formula


@record
class Along:
    """`formula` holds along all runs, by facts in `uses` and with `earlier` ones as a domain."""

    formula: Formula
    uses: tuple[int, ...]
    earlier: tuple[int, ...]
    leaf: Leaf | Polyhedron


@record
class Evolve:
    """What holds after the next system. `clock` is a new variable for the time since its start."""

    item: int
    clock: str | None
    cuts: tuple[Along, ...]


@record
class Solve:
    """The next system, which has a polynomial solution, runs for some time."""

    item: int


@record
class Unfold:
    """An item in quantifiers, with each loop that is assumed followed for this many rounds."""

    item: int
    rounds: int


@record
class Accompany:
    """The boxes in `assumed` speak of the same run of the next statement."""

    item: int
    assumed: tuple[int, ...]


@record
class Continue:
    """As `Accompany`, past a system. The assumed boxes about it hold again where it ends."""

    item: int
    assumed: tuple[int, ...]


@record
class Restrict:
    """What an `assumed` box says of the next system joins that system's domain."""

    item: int
    assumed: int


@record
class Recall:
    """A lemma, with terms for some of its names, in the present state of an item or in versions."""

    item: int | None
    lemma: Formula
    values: tuple[tuple[str, Term], ...]


@record
class Advance:
    """An assumed box, past its next assignment, test or choice. `value` is for `:= *`.

    A system's first input is held at the `value`. Otherwise a system or a loop is run twice.
    """

    item: int
    value: Term | None


@record
class Converge:
    """The next loop of an assumed box cannot go on for ever, so the box is false.

    While `invariant` holds, `variant` is not negative, and some round lowers it by `fall`.
    """

    item: int
    invariant: Formula
    variant: Term
    fall: Term


@record
class Reach:
    """The next system of an assumed box has a run of this `duration`, so the box is false.

    The box keeps runs in `unmet`. The squares of the `bounded` variables add up to at most `bound`,
    which also bounds the reciprocal square of each divisor that evolves.
    `free` indexes the conjuncts of the domain that hold of themselves.
    """

    item: int
    clock: str
    duration: Term
    unmet: Formula
    free: tuple[int, ...]
    bounded: tuple[str, ...]
    bound: Term


@record
class Least:
    """On a bounded set of values of the `names`, a positive term has a positive lower bound.

    The squares of the names add up to at most `bound`.
    """

    names: tuple[str, ...]
    where: Formula
    term: Term
    bound: Term


@record
class Near:
    """Around the `point`, each term is above a positive multiple of the squared distance."""

    point: tuple[tuple[str, Term], ...]
    terms: tuple[Term, ...]


@record
class Descend:
    """Along the next system, which keeps `kept`, the `walls` stay positive.

    For within them the `variant` falls at the rate `fall` at least, while it is above its `floor`.
    """

    item: int
    kept: Formula
    walls: tuple[Term, ...]
    variant: Term
    floor: Term | None
    fall: Term


@record
class Limit:
    """The run of a system keeps `kept`, and ends up in `settled` for good.

    The squared distance of the `bounded` variables from their centres is at most `bound`. The
    `variant` falls at the rate `fall`, which so tends to zero. So do the `vanishing` terms, and
    then their derivatives. An assumed box is taken to a state after `duration` at least.
    """

    item: int
    kept: Formula
    bounded: tuple[tuple[str, Term], ...]
    bound: Term
    variant: Term
    fall: Term
    vanishing: tuple[Term, ...]
    settled: Formula
    duration: Term


@record
class Specialise:
    """Assumed quantifiers around a plain formula, with these terms in the places of their names."""

    item: int
    values: tuple[Term, ...]


@record
class Let:
    """A new constant equals the term."""

    value: Term


@record
class Repel:
    """An assumed formula of stability or convergence is false, by the derivative of a `cycle`.

    Runs start at `point` plus a share of `direction`, and go the way `lead` through the program.
    The way `cycle` through its last statement then multiplies `form` by at least `factor`. Where
    that is positive, the `gaps` show it within `window` cycles. Their squared norm is the
    formula's, up to the factor `slack`. `box` bounds the constants.
    """

    item: int
    gaps: tuple[Term, ...]
    slack: int
    point: tuple[tuple[str, Term], ...]
    direction: tuple[tuple[str, fmpq], ...]
    drifting: tuple[str, ...]
    clock: str | None
    lead: tuple[Term, ...]
    cycle: tuple[Term, ...]
    box: tuple[tuple[str, fmpq, fmpq], ...]
    form: tuple[tuple[fmpq, ...], ...]
    factor: fmpq
    window: int


@record
class Instance:
    item: int
    value: Term


@record
class Align:
    """An assumed `forall`, at the value that its name now has in the `other` item."""

    item: int
    other: int


@record
class Decide:
    """A plain formula holds, or it fails. It may stand under universal quantifiers."""

    condition: Formula


@record
class Close:
    """The facts in `uses` contradict each other."""

    uses: tuple[int, ...]
    leaf: Leaf


@record
class Eliminate:
    """These facts, and all items in quantifiers, contradict each other on an SMT solver's word."""

    uses: tuple[int, ...]


Rule: TypeAlias = (
    Execute
    | Join
    | Assert
    | Induct
    | Evolve
    | Solve
    | Unfold
    | Accompany
    | Continue
    | Restrict
    | Recall
    | Advance
    | Converge
    | Reach
    | Least
    | Near
    | Descend
    | Limit
    | Specialise
    | Let
    | Repel
    | Instance
    | Align
    | Decide
    | Close
    | Eliminate
)


@record
class Derivation:
    """The claim is true in every state."""

    rules: tuple[Rule, ...]


@record
class Denial:
    """The claim is false in every state in which these variables have these values."""

    values: tuple[tuple[str, Term], ...]
    rules: tuple[Rule, ...]
