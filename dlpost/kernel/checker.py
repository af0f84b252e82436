"""The kernel's entry point: does this evidence establish this claim?"""

from __future__ import annotations

from typing import Literal

from dlpost.kernel.arithmetic.check import Arithmetic, Oracle
from dlpost.kernel.certificate import Certificate, Proofs, Weakest
from dlpost.kernel.flows.context import Context, check_divisors
from dlpost.kernel.flows.evidence import Refutation
from dlpost.kernel.flows.refutation import check_refutation
from dlpost.kernel.flows.rules import Rules, check_closure
from dlpost.kernel.rejection import Rejected, require
from dlpost.logic.formula import TRUE, Box, Formula, Iff, symbols_in, vanish
from dlpost.logic.goal import goals
from dlpost.logic.poly import is_name, key, normalised, positions, ring_of

Trust = Literal["certificate", "smt"]


def check(certificate: Certificate, oracle: Oracle | None = None) -> Trust:
    """Raise Rejected unless the claim is valid or, for a refutation, is not.

    Solver steps are accepted only if `oracle` is given and confirms them.
    """
    try:
        real = Arithmetic(ring_of(certificate.symbols), oracle)
        _check(certificate, real)
    except RecursionError:
        raise Rejected("the certificate is nested too deeply") from None
    except (ValueError, KeyError) as error:
        raise Rejected(f"the certificate is ill-formed: {error}") from None
    return "smt" if real.used_oracle else "certificate"


def _check(certificate: Certificate, real: Arithmetic) -> None:
    claim, evidence = certificate.claim, certificate.evidence
    require(len(positions(real.ring)) == len(certificate.symbols), "a symbol is listed twice")
    require(symbols_in(claim) <= set(certificate.symbols), "a symbol of the claim is not listed")
    match evidence:
        case Proofs(proofs):
            require(len(proofs) == len(parts := goals(claim)), "a goal has no proof")
            for goal, proof in zip(parts, proofs, strict=True):
                check_divisors(goal, real.ring)
                Rules(real).proves(Context.of(goal, real.ring), goal.post, proof)
        case Refutation(index):
            require(0 <= index < len(parts := goals(claim)), "the claim has no such goal")
            check_divisors(parts[index], real.ring)
            check_refutation(parts[index], real.ring, evidence)
        case Weakest():
            _check_weakest(claim, evidence, real)
        case _:
            raise Rejected("not evidence")


def _check_weakest(claim: Formula, evidence: Weakest, real: Arithmetic) -> None:
    """The seeds vanish along a run exactly if all their Lie derivatives vanish at its start."""
    if not (isinstance(claim, Iff) and isinstance(box := claim.right, Box)):
        raise Rejected("the claim does not state a weakest precondition")
    ode, generators = box.program, evidence.closure.generators
    require(ode.domain == TRUE, "a weakest precondition is claimed under a domain")
    require(all(map(is_name, symbols_in(claim))), "a weakest precondition has `old` or a divisor")
    require(claim.left == vanish(generators), "the precondition is not the certified one")
    real.implies((), Iff(box.post, vanish(evidence.seeds)), evidence.same_set)
    check_closure(evidence.closure, ode)
    necessary = {key(normalised(seed)) for seed in evidence.seeds if seed}
    present = {key(normalised(generator)) for generator in generators}
    require(necessary <= present, "a seed is not among the generators")
    for generator in generators:
        require(key(normalised(generator)) in necessary, "a generator is not a derivative")
        necessary.add(key(normalised(ode.derivative(generator))))
