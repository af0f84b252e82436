"""Queries from Python. Arguments are `.dl` text or SymPy objects."""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterable, Mapping
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

from dlpost.errors import InputError
from dlpost.outcome import Options
from dlpost.result import Result
from dlpost.session.dispatcher import Dispatcher
from dlpost.session.runner import Settings
from dlpost.syntax.grammars import Fault
from dlpost.syntax.script import Script
from dlpost.syntax.source import Source
from dlpost.syntax.tokens import INFIX, lex

if TYPE_CHECKING:
    from dlpost.render.symbolic import Symbols

System: TypeAlias = str | Mapping[Any, Any]


class Session:
    """Definitions and settings that last from one query to the next. Threads may share one."""

    def __init__(self, *, timeout: float = 60, certified: bool = False, jobs: int = 1) -> None:
        if not timeout > 0 or jobs < 1:
            raise InputError("`timeout` and `jobs` must be positive")
        options = Options(timeout, certified, keep_certificate=True)
        self._dispatcher = Dispatcher(Settings(options, jobs))
        self._lock = threading.Lock()

    def run(self, text: str) -> list[Result]:
        """Run `.dl` statements. If any has a fault, InputError is raised and none runs."""
        return self._run(lambda script: script.add(Source(text, "<text>")))

    def load(self, path: str | PathLike[str]) -> list[Result]:
        """Run a `.dl` or `.kyx` file, and keep its definitions."""
        return self._run(lambda script: script.add_file(Path(path)))

    def check(
        self,
        pre: Any,
        system: System | None = None,
        post: Any = None,
        *,
        domain: Any = None,
        using: Iterable[Any] = (),
    ) -> Result:
        """Decide `pre -> [system & domain] post`, or the first argument alone."""
        if (system is None) != (post is None) or (system is None and domain is not None):
            raise InputError("give a whole claim, or a precondition, a system and a postcondition")
        if isinstance(pre, str) and system is None and using == ():
            return self._one("check", pre)
        write = self._writer()
        claim = write.formula(pre)
        if system is not None:
            claim += f" -> [{write.system(system, domain)}] {write.formula(post)}"
        return self._one("check", claim + _hints(write, using), write)

    def invariant(
        self, system: System, formula: Any = None, *, domain: Any = None, using: Iterable[Any] = ()
    ) -> Result:
        """Decide whether runs that start in `formula` stay in it."""
        if isinstance(system, str) and formula is None and domain is None and using == ():
            return self._one("invariant", system)
        write = self._writer()
        box = f"[{write.system(system, domain)}] {write.formula(formula)}"
        return self._one("invariant", box + _hints(write, using), write)

    def post(
        self,
        pre: Any,
        system: System | None = None,
        degree: int | None = None,
        *,
        over: Iterable[Any] = (),
        template: Any = None,
        parameters: Iterable[Any] = (),
    ) -> Result:
        """Find all laws up to a degree, or in a template. With `pre=None`, from any start."""
        if isinstance(pre, str) and system is None and degree is None and template is None:
            return self._one("post", pre)
        write = self._writer()
        if system is None:
            text = str(pre)
        else:
            text = (
                "" if pre is None else f"{write.formula(pre)} -> "
            ) + f"[{write.system(system)}]"
        if degree is not None:
            text += f" degree {write.term(degree)}"
        if terms := ", ".join(map(write.term, _listed(over))):
            text += f" over {terms}"
        if template is not None:
            names = ", ".join(map(write.name, _listed(parameters)))
            text += f" template {write.term(template)} for {names}"
        return self._one("post", text, write)

    def pre(self, system: System, post: Any = None) -> Result:
        """Find the weakest precondition of equations."""
        if isinstance(system, str) and post is None:
            return self._one("pre", system)
        write = self._writer()
        return self._one("pre", f"[{write.system(system)}] {write.formula(post)}", write)

    def _writer(self) -> Symbols:
        from dlpost.render.symbolic import Symbols

        return Symbols(self._dispatcher.definitions)

    def _one(self, kind: str, text: str, symbols: Symbols | None = None) -> Result:
        def read(script: Script) -> None:
            script.add(Source(_as_query(kind, text.strip()), "<text>"))
            if len(script.items) != 1 or script.items[0].kind not in (
                kind,
                "invariant" if kind == "check" else kind,
            ):
                raise InputError(
                    f"`{kind}` takes exactly one such query", "run a script with Session.run"
                )

        return self._run(read, symbols)[0]

    def _run(self, read: Callable[[Script], None], symbols: Symbols | None = None) -> list[Result]:
        with self._lock:
            read(script := self._dispatcher.script())
            return [Result(record, symbols) for record in self._dispatcher.run(script)]


def _as_query(kind: str, text: str) -> str:
    """The text with its keyword in front, unless it starts as a statement already."""
    try:
        tokens = (token for token in lex(text) if token.type != "NEWLINE")
        first, second = next(tokens), next(tokens)
    except (Fault, StopIteration):
        return f"{kind} {text}"
    is_statement = first in (kind, "let", "include", "invariant") and second.type not in INFIX - {
        "MINUS"
    }
    return text if is_statement else f"{kind} {text}"


def _listed(values: Iterable[Any]) -> list[Any]:
    return [values] if isinstance(values, str) or not isinstance(values, Iterable) else list(values)


def _hints(write: Symbols, using: Iterable[Any]) -> str:
    hints = ", ".join(map(write.formula, _listed(using)))
    return f" using {hints}" if hints else ""


def check(
    pre: Any,
    system: System | None = None,
    post: Any = None,
    *,
    domain: Any = None,
    using: Iterable[Any] = (),
    timeout: float = 60,
    certified: bool = False,
) -> Result:
    """Decide `pre -> [system & domain] post`, or the first argument alone."""
    session = Session(timeout=timeout, certified=certified)
    return session.check(pre, system, post, domain=domain, using=using)


def invariant(
    system: System,
    formula: Any = None,
    *,
    domain: Any = None,
    using: Iterable[Any] = (),
    timeout: float = 60,
    certified: bool = False,
) -> Result:
    """Decide whether runs that start in `formula` stay in it."""
    session = Session(timeout=timeout, certified=certified)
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


def old(term: Any) -> Any:
    """The value of a SymPy expression at the start of the run."""
    from dlpost.render.symbolic import OLD

    return OLD(term)
