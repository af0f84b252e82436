"""Certificates as plain data. Class and field names are the stored format: never rename one."""

from __future__ import annotations

from typing import TypeAlias

from dlpost.kernel.arithmetic.zeros import Zeros
from dlpost.kernel.faces.evidence import Polyhedron
from dlpost.kernel.flows.evidence import Leaf
from dlpost.kernel.flows.run_evidence import Refutation
from dlpost.kernel.flows.weakest import Weakest, WeakestWhere
from dlpost.kernel.instability.routh import Routh
from dlpost.kernel.programs.evidence import Denial, Derivation, Rule
from dlpost.kernel.programs.necessity import ProgramPrecondition
from dlpost.kernel.programs.path_evidence import Path, Slice, WitnessRun
from dlpost.kernel.reach.evidence import Exploration
from dlpost.logic.claim import Formula
from dlpost.logic.record import record
from dlpost.logic.symbols import Table


@record
class Proofs:
    """One proof for each assertion of the claim."""

    proofs: tuple[Leaf | Polyhedron, ...]


@record
class Failure:
    """A run that violates the assertion with this index."""

    symbols: Table
    goal: int
    run: Refutation


@record
class Precondition:
    """For `generators = 0 <-> [F] post`."""

    symbols: Table
    weakest: Weakest


@record
class Supported:
    """A derivation that recalls lemmas. That of a lemma may recall the ones before it.

    With no rules, the claim is one of the lemmas.
    """

    lemmas: tuple[Certificate, ...]
    rules: tuple[Rule, ...]


@record
class Conjoined:
    """Each conjunct of the claim, under its premises and boxes, is one of a part."""

    parts: tuple[Certificate, ...]


@record
class SupportedDenial:
    """A denial that recalls lemmas."""

    lemmas: tuple[Certificate, ...]
    denial: Denial


Evidence: TypeAlias = (
    Proofs
    | Supported
    | Failure
    | Precondition
    | WeakestWhere
    | Derivation
    | Denial
    | SupportedDenial
    | Path
    | Slice
    | WitnessRun
    | ProgramPrecondition
    | Exploration
    | Conjoined
    | Zeros
    | Routh
)
REFUTING = (Failure, Denial, SupportedDenial, Path, Slice)


@record
class Certificate:
    claim: Formula
    evidence: Evidence
