"""`check` by an invariant polyhedron, before any polynomial ring of the whole system is made."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import chain

from dlpost.kernel.certificate import Proofs
from dlpost.kernel.faces.evidence import Polyhedron
from dlpost.kernel.faces.region import Setting
from dlpost.kernel.rejection import Rejected
from dlpost.logic import claim as c
from dlpost.logic import term as t
from dlpost.logic.assertion import Assertion, assertions
from dlpost.logic.claim_text import formula_text
from dlpost.logic.discovery import table_for
from dlpost.logic.formula import Formula
from dlpost.logic.query import Check
from dlpost.logic.translation import Translation
from dlpost.outcome import Deduction, Outcome
from dlpost.prove.methods.polyhedra import facets as walls
from dlpost.prove.methods.polyhedra.arguments import Arguments, Facts
from dlpost.prove.methods.polyhedra.search import Walls
from dlpost.prove.methods.polyhedra.totals import totals
from dlpost.prove.workbench import Workbench

_MOST_SHOWN, _WALLS_IN_A_RING, _LARGE = 24, 64, 12


def by_faces(task: Check, bench: Workbench) -> Outcome | None:
    parts = assertions(task.claim)
    if not parts or not all(part.system.equations for part in parts):
        return None
    if bench.options.hints and task.hints:
        return None
    proofs: list[Polyhedron] = []
    for assertion in parts:
        if bench.options.hints and assertion.system.hints:
            return None
        if (proof := polyhedron(assertion, bench)) is None:
            if len(parts) > 1 or not _is_one_large_run(assertion):
                return None
            from dlpost.prove.methods.polyhedra.leaving import refuted_at_once

            return refuted_at_once(task.claim, assertion, bench)
        proofs.append(proof)
    outcome = bench.certify("proved", task.claim, Proofs(tuple(proofs)))
    outcome.method = "invariant polyhedron"
    outcome.witness = tuple(map(_deduction, proofs))
    found = [face.wall for proof in proofs for face in proof.faces]
    outcome.invariants = tuple(_in_polynomials(found, bench))
    return outcome


def _is_one_large_run(assertion: Assertion) -> bool:
    """In a large system even exact algebra is slow, so a counterexample has the first turn."""
    comparisons = (fact for fact in c.conjuncts(assertion.pre) if isinstance(fact, c.Compare))
    fixed = c.names_in(*(fact for fact in comparisons if fact.operator == "="))
    return len(changing := assertion.system.changing) >= _LARGE and fixed.issuperset(changing)


def polyhedron(assertion: Assertion, bench: Workbench) -> Polyhedron | None:
    try:
        setting = Setting(assertion)
    except Rejected:
        return None
    bench.budget.enter("faces")
    post, arguments = c.conjuncts(assertion.post), Arguments(bench.budget)
    wanted = list(walls.stated(setting, (p for p in post if getattr(p, "operator", "") != "=")))
    orthant, strict = list(walls.orthant(setting)), list(walls.orthant(setting, is_strict=True))

    def among(candidates: list[c.Compare], means: Arguments | None) -> Polyhedron | None:
        stated = {walls.upright(wall): wall for wall in wanted}
        # The postcondition's own spelling of a wall needs no arithmetic.
        listed = [stated.get(wall := walls.upright(found), wall) for found in candidates]
        return Walls(setting, post, listed, strict, means).polyhedron(bench.budget)

    proof, tried = among(candidates := [*wanted, *orthant], None), 0
    rounds = (
        walls.bounds_at_start(setting),
        walls.factors(setting),
        chain(walls.shared_bounds(setting, wanted), totals(setting, bench.budget)),
    )
    for more in rounds if wanted else ():
        if proof is None and len(candidates := list(dict.fromkeys([*candidates, *more]))) > tried:
            proof, tried = among(candidates, arguments), len(candidates)
    return proof if proof is not None and _is_meaningful(setting, arguments) else None


def _is_meaningful(setting: Setting, arguments: Arguments) -> bool:
    """Whether the precondition has a value and is not plainly empty. If not, `check` says so."""
    signs = setting.at_start
    if not all(signs.known.values()) or not signs.have_values(c.terms_in(*setting.initial)):
        return False
    facts = Facts(setting.initial)
    for fact in setting.initial:
        near = facts.about(c.names_in(fact)) or [fact]
        is_sign = all(_compares_with_zero(other) for other in near)
        is_plain = is_sign or near == [fact] and _is_bound(fact)
        if not is_plain and fact is near[-1] and arguments.for_(c.FALSE, near) is not None:
            return False
    return True


def _is_bound(fact: c.Formula) -> bool:
    sides = list(c.terms_in(fact)) if isinstance(fact, c.Compare) else []
    return any(isinstance(side, t.Variable) for side in sides) and not all(map(t.variables, sides))


def _compares_with_zero(fact: c.Formula) -> bool:
    return _is_bound(fact) and t.ZERO in c.terms_in(fact)


def _deduction(proof: Polyhedron) -> Deduction:
    if not proof.faces:
        return Deduction("holds")
    count, argued = len(proof.faces), sum(face.inward is not None for face in proof.faces)
    means = "arithmetic" if argued == count else "signs"
    means += f" and, on {argued} of {count}, by arithmetic" if 0 < argued < count else ""
    shown = c.all_of(face.wall for face in proof.faces[:_MOST_SHOWN])
    more = f"{formula_text(shown)} and {count - _MOST_SHOWN} more"
    return Deduction("faces", (more if count > _MOST_SHOWN else shown, means))


def _in_polynomials(found: Sequence[c.Compare], bench: Workbench) -> Iterator[Formula]:
    """In several rings, since each term of a ring has an exponent for every symbol."""
    for first in range(0, len(found), _WALLS_IN_A_RING):
        group = found[first : first + _WALLS_IN_A_RING]
        table = table_for(c.terms_in(*group))
        bench.meanings |= table.meanings
        translation = Translation(table)
        yield from (translation.surely(wall, translation.conditions(wall)) for wall in group)
