"""Assertions for Python tests. Both take the arguments of `dlpost.check`."""

from __future__ import annotations

from typing import Any

from dlpost.api import check
from dlpost.errors import printable
from dlpost.result import Result

__all__ = ["assert_proved", "assert_refuted"]


def assert_proved(*claim: Any, **options: Any) -> Result:
    """Fail, showing the counterexample or the reason, unless the claim is proved."""
    __tracebackhide__ = True
    return _expect("proved", check(*claim, **options))


def assert_refuted(*claim: Any, **options: Any) -> Result:
    """Fail, showing the witness or the reason, unless the claim is refuted."""
    __tracebackhide__ = True
    return _expect("refuted", check(*claim, **options))


def _expect(verdict: str, result: Result) -> Result:
    __tracebackhide__ = True
    if result.verdict != verdict or (result.proved and not result.ok):
        statement = printable(" ".join(result.statement.split()))
        raise AssertionError(f"expected {verdict}, but the claim is {result!r}\nin: {statement}")
    return result
