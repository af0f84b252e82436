"""Weakest preconditions of equations, through programs.

Class and field names are the stored format: never rename one.
"""

from __future__ import annotations

from collections.abc import Iterator

from dlpost.kernel.arithmetic.check import Arithmetic, Oracle
from dlpost.kernel.arithmetic.evidence import RealProof
from dlpost.kernel.programs.course import Courses, Fork, Motion, Need, Operations, Repeat, Set
from dlpost.kernel.programs.evidence import Rule
from dlpost.kernel.programs.rules import check_rules, to_prove
from dlpost.kernel.rejection import Rejected, require
from dlpost.logic import claim as c
from dlpost.logic.formula import Atom, facts, vanish
from dlpost.logic.poly import Poly, normalised, positions, substitute
from dlpost.logic.record import record
from dlpost.logic.symbols import Table


@record
class Origin:
    """A seed, taken back along one way through the program.

    From the end, `choices` have the branch of each choice, the number of rounds of each loop, and
    the order of the derivative that is taken at each free assignment and each system.
    """

    seed: int
    choices: tuple[int, ...]


@record
class ProgramPrecondition:
    """For `generators = 0 <-> [program] post`. The `rules` prove it from left to right.

    The postcondition implies that the `seeds` vanish, and each generator has an origin in one.
    """

    symbols: Table
    seeds: tuple[Poly, ...]
    implied: RealProof
    origins: tuple[Origin, ...]
    rules: tuple[Rule, ...]


def check_precondition(claim: c.Formula, evidence: ProgramPrecondition, oracle: Oracle) -> None:
    if not (isinstance(claim, c.Iff) and isinstance(box := claim.right, c.Box)):
        raise Rejected("the claim does not state a weakest precondition")
    require(not evidence.symbols.derived, "a precondition has `old`, a divisor or a function")
    courses = Courses(claim, evidence.symbols)
    given = facts(courses.translation.perhaps(box.post))
    Arithmetic(courses.table.ring, oracle).implies(given, vanish(evidence.seeds), evidence.implied)
    stated, course = facts(courses.translation.surely(claim.left)), courses.running(box.program)
    require(len(stated) == len(evidence.origins), "a generator has no origin")
    for fact, origin in zip(stated, evidence.origins, strict=True):
        require(0 <= origin.seed < len(evidence.seeds), "a generator has no seed")
        choices = iter(origin.choices)
        poly = normalised(_before(course, evidence.seeds[origin.seed], choices))
        is_stated = (
            isinstance(fact, Atom) and fact.relation == "=" and normalised(fact.poly) == poly
        )
        require(is_stated and next(choices, None) is None, "a generator is not shown to be needed")
    check_rules(to_prove(c.Implies(claim.left, box)), evidence.rules, oracle)


def _before(course: Operations, poly: Poly, choices: Iterator[int]) -> Poly:
    """A polynomial that is zero wherever all runs of the course end with `poly` zero."""

    def choice(count: int = 10_000) -> int:
        require(0 <= (index := next(choices, -1)) < count, "an origin does not fit its program")
        return index

    for operation in reversed(course):
        match operation:
            case Set(name, Poly() as value):
                poly = substitute(poly, {name: value})
            case Set(name):
                for _ in range(choice()):
                    poly = poly.derivative(positions(poly.context())[name])
                poly = substitute(poly, {name: poly * 0})
            case Motion(ode) if not facts(ode.domain):
                for _ in range(choice()):
                    poly = ode.derivative(poly)
            case Need(condition):
                for fact in facts(condition):
                    if not (isinstance(fact, Atom) and fact.relation == "!="):
                        raise Rejected("a weakest precondition is claimed through a test")
                    poly = poly * fact.poly
            case Fork(branches):
                poly = _before(branches[choice(len(branches))], poly, choices)
            case Repeat(body):
                for _ in range(choice()):
                    poly = _before(body, poly, choices)
            case _:
                raise Rejected("a weakest precondition is claimed under a domain or a modality")
    return poly
