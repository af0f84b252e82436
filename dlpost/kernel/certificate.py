"""Certificates as plain data. Class and field names are the stored format: never rename one."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TypeAlias

from dlpost.kernel.arithmetic.evidence import RealProof
from dlpost.kernel.flows.evidence import Closure, Proof, Refutation
from dlpost.logic.formula import Formula
from dlpost.logic.poly import Poly

# Evidence for a whole claim.


@dataclass(frozen=True)
class Proofs:
    """One proof for each goal of the claim."""

    proofs: tuple[Proof, ...]


@dataclass(frozen=True)
class Weakest:
    """For `generators = 0 <-> [F] post`, where `post` says that the `seeds` vanish."""

    seeds: tuple[Poly, ...]
    same_set: RealProof
    closure: Closure


Evidence: TypeAlias = Proofs | Refutation | Weakest


@dataclass(frozen=True)
class Certificate:
    symbols: tuple[str, ...]
    claim: Formula
    evidence: Evidence
