"""Certificates as plain data. Class and field names are the stored format: never rename one."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TypeAlias

from dlpost.kernel.faces.evidence import Polyhedron
from dlpost.kernel.flows.evidence import Leaf
from dlpost.kernel.flows.run_evidence import Refutation
from dlpost.kernel.flows.weakest import Weakest, WeakestWhere
from dlpost.kernel.programs.evidence import Denial, Derivation
from dlpost.kernel.programs.necessity import ProgramPrecondition
from dlpost.kernel.programs.path_evidence import Path
from dlpost.logic.claim import Formula
from dlpost.logic.symbols import Table


@dataclass(frozen=True)
class Proofs:
    """One proof for each assertion of the claim."""

    proofs: tuple[Leaf | Polyhedron, ...]


@dataclass(frozen=True)
class Failure:
    """A run that violates the assertion with this index."""

    symbols: Table
    goal: int
    run: Refutation


@dataclass(frozen=True)
class Precondition:
    """For `generators = 0 <-> [F] post`."""

    symbols: Table
    weakest: Weakest


Evidence: TypeAlias = (
    Proofs
    | Failure
    | Precondition
    | WeakestWhere
    | Derivation
    | Denial
    | Path
    | ProgramPrecondition
)
REFUTING = (Failure, Denial, Path)


@dataclass(frozen=True)
class Certificate:
    claim: Formula
    evidence: Evidence
