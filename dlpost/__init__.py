"""Safety assertions over ODEs and hybrid programs, with exact certificates.

The names in `__all__` and `dlpost.testing` are the public API; all other modules are private.
"""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from dlpost.api import (
        Session,
        bound,
        check,
        converges,
        equilibria,
        invariant,
        laws,
        old,
        post,
        pre,
        region,
        stable,
    )
    from dlpost.errors import InputError
    from dlpost.kernel.rejection import Rejected
    from dlpost.result import Result
    from dlpost.verification import Verified, verify

__version__ = "0.1.0"
__all__ = [
    "InputError",
    "Rejected",
    "Result",
    "Session",
    "Verified",
    "bound",
    "check",
    "converges",
    "equilibria",
    "invariant",
    "laws",
    "old",
    "post",
    "pre",
    "region",
    "stable",
    "verify",
]

# Loaded on first use: pytest imports this package in every project, and `verify` needs little.
_HOMES = {
    "InputError": "errors",
    "Rejected": "kernel.rejection",
    "Result": "result",
    "Verified": "verification",
    "verify": "verification",
}


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'dlpost' has no attribute {name!r}")
    return getattr(import_module(f"dlpost.{_HOMES.get(name, 'api')}"), name)


def __dir__() -> list[str]:
    return __all__
