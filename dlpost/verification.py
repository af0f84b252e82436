"""Rechecking a stored certificate. This loads the kernel and none of the search."""

from __future__ import annotations

from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Literal

from dlpost import version1
from dlpost.errors import InputError
from dlpost.kernel import checker, codec
from dlpost.kernel.certificate import REFUTING
from dlpost.kernel.rejection import rejecting
from dlpost.logic.claim_text import formula_text


@dataclass(frozen=True)
class Verified:
    """The kernel has established that `claim`, in `.dl` syntax, is valid or is not.

    `caveat` says what an old certificate leaves unshown of the claim that it states.
    """

    verdict: Literal["proved", "refuted"]
    claim: str
    caveat: str | None = None


def verify(certificate: str | PathLike[str]) -> Verified:
    """Recheck a certificate, given as JSON text or as a path. Raises Rejected if it fails."""
    if not isinstance(certificate, str | PathLike):
        raise InputError(
            "a certificate is JSON text or a path", "pass `result.certificate`, if it has one"
        )
    if isinstance(certificate, str) and certificate.lstrip().startswith("{"):
        text: str | bytes = certificate
    else:
        try:
            text = Path(certificate).read_bytes()
        except (OSError, ValueError) as error:
            cause = getattr(error, "strerror", error)
            raise InputError(f"the file cannot be read: {cause}", file=str(certificate)) from None
    version, data = codec.parsed(text)
    with rejecting("ill-formed"):
        stored, caveat = version1.converted(data) if version == 1 else (codec.decoded(data), None)
        checker.check(stored)
        is_refuted = isinstance(stored.evidence, REFUTING)
        return Verified("refuted" if is_refuted else "proved", formula_text(stored.claim), caveat)
