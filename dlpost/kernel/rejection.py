"""How the kernel says no."""

from __future__ import annotations


class Rejected(Exception):
    """The certificate is malformed, or does not establish its claim."""


def require(condition: bool | None, complaint: str) -> None:
    if condition is not True:
        raise Rejected(complaint)
