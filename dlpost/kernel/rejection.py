"""How the kernel says no."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager


class Rejected(Exception):
    """The certificate is malformed, or does not establish its claim."""


@contextmanager
def rejecting(problem: str) -> Iterator[None]:
    """Data that makes no sense is a reason to reject, not a crash."""
    try:
        yield
    except RecursionError:
        raise Rejected("the certificate is nested too deeply") from None
    except (ValueError, LookupError, TypeError) as error:
        raise Rejected(f"the certificate is {problem}: {error}") from None


def require(condition: bool | None, complaint: str) -> None:
    if condition is not True:
        raise Rejected(complaint)
