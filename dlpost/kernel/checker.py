"""The kernel's entry point: does this evidence establish this claim?"""

from __future__ import annotations

from typing import TYPE_CHECKING, Literal

from dlpost.kernel.arithmetic.check import Arithmetic, Oracle, Question
from dlpost.kernel.arithmetic.zeros import Zeros, check_zeros
from dlpost.kernel.certificate import (
    Certificate,
    Conjoined,
    Evidence,
    Failure,
    Precondition,
    Proofs,
    Supported,
    SupportedDenial,
)
from dlpost.kernel.faces.rule import check_assertion
from dlpost.kernel.flows.enclosure import precision
from dlpost.kernel.flows.refutation import check_refutation
from dlpost.kernel.flows.weakest import WeakestWhere, check_weakest, check_weakest_where
from dlpost.kernel.instability.routh import Routh
from dlpost.kernel.programs.evidence import Denial, Derivation
from dlpost.kernel.programs.necessity import ProgramPrecondition, check_precondition
from dlpost.kernel.programs.path_evidence import Path, Slice, WitnessRun
from dlpost.kernel.programs.rules import check_rules, to_deny, to_prove
from dlpost.kernel.programs.slicing import sliced
from dlpost.kernel.reach.evidence import Exploration
from dlpost.kernel.rejection import Rejected, rejecting, require
from dlpost.logic import claim as c
from dlpost.logic.assertion import Assertion, assertions
from dlpost.logic.goal import Goals
from dlpost.logic.rewriting import essence, facets
from dlpost.logic.switches import lowered

if TYPE_CHECKING:
    from dlpost.kernel.reach.rule import Watch

Trust = Literal["certificate", "smt"]
_PROVING = (Proofs, Derivation, WitnessRun, Exploration, Conjoined, Zeros, Routh)


def check(
    certificate: Certificate, oracle: Oracle | None = None, watch: Watch | None = None
) -> Trust:
    """Raise Rejected unless the claim is valid or, for a refutation, is false somewhere.

    Solver steps are accepted only if `oracle` is given and confirms them. `watch` is shown the
    sets of an exploration that is the whole proof, or its first conjunct.
    """
    asked: list[object] = []

    def noting(question: Question) -> bool:
        asked.append(question)
        return oracle is not None and oracle(question)

    # Rules that set no precision of their own must not get the caller's.
    with rejecting("ill-formed"), precision(53):
        _check(lowered(certificate.claim), certificate.evidence, noting, watch)
    return "smt" if asked else "certificate"


def _check(
    claim: c.Formula, evidence: Evidence, oracle: Oracle, watch: Watch | None = None
) -> None:
    match evidence:
        case Proofs(leaves):
            require(len(leaves) == len(parts := _assertions(claim)), "a goal has no proof")
            for assertion, leaf in zip(parts, leaves, strict=True):
                check_assertion(assertion, leaf, oracle)
        case Failure(table, index, run):
            require(0 <= index < len(parts := _assertions(claim)), "the claim has no such goal")
            check_refutation(Goals(parts[index], table).to_refute(), run)
        case Precondition(table, weakest):
            if not (isinstance(claim, c.Iff) and isinstance(claim.right, c.Box)):
                raise Rejected("the claim does not state a weakest precondition")
            [assertion] = _assertions(c.Implies(claim.left, claim.right))
            goals = Goals(assertion, table)
            conditions = map(goals.translation.conditions, (claim.left, assertion.post))
            require(not goals.needs and not any(conditions), "a term may have no value")
            check_weakest(goals.to_prove(()), weakest, Arithmetic(table.ring, oracle))
        case WeakestWhere():
            check_weakest_where(claim, evidence, oracle)
        case Derivation(rules):
            check_rules(to_prove(claim), rules, oracle)
        case Supported(lemmas, rules):
            valid = _valid(lemmas, oracle)
            if rules or essence(claim) not in valid:
                check_rules(to_prove(claim), rules, oracle, valid)
        case Conjoined(certificates):
            for part in certificates:
                require(isinstance(part.evidence, (*_PROVING, Supported)), "a part is not proved")
                _check(part.claim, part.evidence, oracle, watch)
                watch = None
            shown = {facet for part in certificates for facet in facets(essence(part.claim))}
            require(shown.issuperset(facets(essence(claim))), "a conjunct has no proof")
        case Denial(values, rules):
            check_rules(to_deny(claim, values), rules, oracle)
        case SupportedDenial(lemmas, Denial(values, rules)):
            check_rules(to_deny(claim, values), rules, oracle, _valid(lemmas, oracle))
        case Routh():
            require(essence(claim) == essence(evidence.claim), "the claim is about another point")
            check_rules(to_prove(evidence.premises()), evidence.rules, oracle)
        case Zeros():
            check_zeros(claim, evidence)
        case ProgramPrecondition():
            check_precondition(claim, evidence, oracle)
        case Path():
            from dlpost.kernel.programs.replay import check_path

            check_path(claim, evidence)
        case Slice(table, branches, run):
            check_refutation(Goals(sliced(claim, branches), table).to_refute(), run)
        case WitnessRun():
            from dlpost.kernel.programs.replay import check_witness_run

            check_witness_run(claim, evidence)
        case Exploration():
            from dlpost.kernel.reach.rule import check_exploration

            check_exploration(claim, evidence, oracle, watch)
        case _:
            raise Rejected("not evidence")


def _valid(lemmas: tuple[Certificate, ...], oracle: Oracle) -> set[c.Formula]:
    valid: set[c.Formula] = set()
    for lemma in lemmas:
        require(isinstance(lemma.evidence, _PROVING), "a lemma is not proved")
        if lemma.evidence == Derivation(()):
            require(oracle((c.Not(lemma.claim),)), "a lemma rests on an SMT solver's word")
        elif isinstance(lemma.evidence, Derivation):
            check_rules(to_prove(lemma.claim), lemma.evidence.rules, oracle, valid)
        else:
            _check(lemma.claim, lemma.evidence, oracle)
        valid.add(essence(lemma.claim))
    return valid


def _assertions(claim: c.Formula) -> list[Assertion]:
    if (parts := assertions(claim)) is None:
        raise Rejected("the claim is not made of assertions about one system")
    return parts
