"""Queries from Python, each in a session of its own. Arguments are `.dl` text or SymPy objects."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

from dlpost.api.session import Session, System
from dlpost.result import Result

__all__ = [
    "Session",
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
]


def check(
    pre: Any,
    system: System | None = None,
    post: Any = None,
    *,
    domain: Any = None,
    using: Iterable[Any] = (),
    timeout: float = 60,
    certified: bool = False,
    strict: bool = False,
) -> Result:
    """Decide `pre -> [system & domain] post`, or the first argument alone."""
    session = Session(timeout=timeout, certified=certified, strict=strict)
    return session.check(pre, system, post, domain=domain, using=using)


def invariant(
    system: System,
    formula: Any = None,
    *,
    domain: Any = None,
    using: Iterable[Any] = (),
    timeout: float = 60,
    certified: bool = False,
    strict: bool = False,
) -> Result:
    """Decide whether runs that start in `formula` stay in it."""
    session = Session(timeout=timeout, certified=certified, strict=strict)
    return session.invariant(system, formula, domain=domain, using=using)


def post(
    pre: Any,
    system: System | None = None,
    degree: int | None = None,
    *,
    over: Iterable[Any] = (),
    template: Any = None,
    parameters: Iterable[Any] = (),
    timeout: float = 60,
    certified: bool = False,
) -> Result:
    """Find all laws up to a degree, or in a template. With `pre=None`, from any start."""
    session = Session(timeout=timeout, certified=certified)
    return session.post(pre, system, degree, over=over, template=template, parameters=parameters)


def pre(
    system: System, post: Any = None, *, timeout: float = 60, certified: bool = False
) -> Result:
    """Find the weakest precondition of equations."""
    return Session(timeout=timeout, certified=certified).pre(system, post)


def laws(
    pre: Any,
    system: System | None = None,
    degree: int | None = None,
    *,
    timeout: float = 60,
    certified: bool = False,
) -> Result:
    """Find terms that stay constant. With `pre=None`, from any start."""
    return Session(timeout=timeout, certified=certified).laws(pre, system, degree)


def bound(
    pre: Any,
    system: System | None = None,
    term: Any = None,
    *,
    domain: Any = None,
    using: Iterable[Any] = (),
    timeout: float = 60,
    certified: bool = False,
    strict: bool = False,
) -> Result:
    """Prove bounds on a term at the end of all runs."""
    session = Session(timeout=timeout, certified=certified, strict=strict)
    return session.bound(pre, system, term, domain=domain, using=using)


def stable(
    pre: Any,
    system: Any = None,
    target: Any = None,
    *,
    domain: Any = None,
    using: Iterable[Any] = (),
    timeout: float = 60,
    certified: bool = False,
    strict: bool = False,
) -> Result:
    """Decide whether runs that start near the target stay near. `pre` may be left out."""
    session = Session(timeout=timeout, certified=certified, strict=strict)
    return session.stable(pre, system, target, domain=domain, using=using)


def converges(
    pre: Any,
    system: Any = None,
    target: Any = None,
    *,
    domain: Any = None,
    using: Iterable[Any] = (),
    timeout: float = 60,
    certified: bool = False,
    strict: bool = False,
) -> Result:
    """Decide whether all runs tend to the target. `pre` may be left out."""
    session = Session(timeout=timeout, certified=certified, strict=strict)
    return session.converges(pre, system, target, domain=domain, using=using)


def region(
    pre: Any,
    system: Any = None,
    target: Any = None,
    *,
    domain: Any = None,
    using: Iterable[Any] = (),
    timeout: float = 60,
    certified: bool = False,
    strict: bool = False,
) -> Result:
    """Find a large set of starts whose runs tend to the target. `pre` may be left out."""
    session = Session(timeout=timeout, certified=certified, strict=strict)
    return session.region(pre, system, target, domain=domain, using=using)


def equilibria(
    pre: Any,
    system: System | None = None,
    *,
    domain: Any = None,
    timeout: float = 60,
    certified: bool = False,
) -> Result:
    """Find the states at which nothing moves, and their stability. `pre` may be left out."""
    return Session(timeout=timeout, certified=certified).equilibria(pre, system, domain=domain)


def old(term: Any) -> Any:
    """The value of a SymPy expression at the start of the run."""
    from dlpost.render.symbolic import OLD

    return OLD(term)
