"""Rechecking a stored certificate. This loads the kernel and none of the search."""

from __future__ import annotations

from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Literal

from dlpost.errors import InputError
from dlpost.kernel import checker, codec
from dlpost.kernel.flows.evidence import Refutation
from dlpost.kernel.rejection import Rejected
from dlpost.logic.text import show_formula


@dataclass(frozen=True)
class Verified:
    """The kernel has established that `claim`, in `.dl` syntax, is valid or is not."""

    verdict: Literal["proved", "refuted"]
    claim: str


def verify(certificate: str | PathLike[str]) -> Verified:
    """Recheck a certificate, given as JSON text or as a path. Raises Rejected if it fails."""
    if not isinstance(certificate, str | PathLike):
        raise InputError(
            "a certificate is JSON text or a path", "pass `result.certificate`, if it has one"
        )
    if isinstance(certificate, str) and certificate.lstrip().startswith("{"):
        stored = codec.loads(certificate)
    else:
        try:
            data = Path(certificate).read_bytes()
        except (OSError, ValueError) as error:
            cause = getattr(error, "strerror", error)
            raise InputError(f"the file cannot be read: {cause}", file=str(certificate)) from None
        stored = codec.loads(data)
    checker.check(stored)
    try:
        claim = show_formula(stored.claim)
    except RecursionError:
        raise Rejected("the claim is nested too deeply") from None
    return Verified("refuted" if isinstance(stored.evidence, Refutation) else "proved", claim)
