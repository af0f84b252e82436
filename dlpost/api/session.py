"""Queries from Python that share definitions and settings."""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias, cast

from dlpost.api.doubts import reviewed
from dlpost.errors import InputError
from dlpost.logic.claim_text import term_text
from dlpost.logic.names import is_name
from dlpost.logic.query import Check, Post, Query
from dlpost.outcome import Options
from dlpost.result import Result
from dlpost.session.dispatcher import Dispatcher
from dlpost.session.runner import Settings
from dlpost.syntax.grammars import Fault
from dlpost.syntax.script import Script
from dlpost.syntax.semantics.queries import parts_of
from dlpost.syntax.source import Source
from dlpost.syntax.tokens import CLAUSE_WORDS, INFIX, WEAK_WORDS, lex

if TYPE_CHECKING:
    from dlpost.api.writer import Writer

# A system or a program as text, a dict of derivatives, or SymPy's equations.
System: TypeAlias = str | Mapping[Any, Any] | Sequence[Any]
_CLAIMS = ("check", "invariant", "stable", "converges")


class Session:
    """Definitions and settings that last from one query to the next. Threads may share one."""

    def __init__(
        self,
        *,
        timeout: float = 60,
        certified: bool = False,
        jobs: int = 1,
        strict: bool = False,
        reuse: str | PathLike[str] | None = None,
    ) -> None:
        if not timeout > 0 or jobs < 1:
            raise InputError("`timeout` and `jobs` must be positive")
        if not isinstance(reuse, str | PathLike | None):
            raise InputError("`reuse` is the path of a folder")
        folder = None if reuse is None else str(Path(reuse).absolute())
        options = Options(timeout, certified, keep_certificate=True, strict=strict, reuse=folder)
        self._dispatcher = Dispatcher(Settings(options, jobs))
        self._lock = threading.Lock()

    def run(self, text: str) -> list[Result]:
        """Run `.dl` statements. If any has a fault, InputError is raised and none runs."""
        return self._run(lambda script: script.add(Source(text, "<text>")))

    def load(self, path: str | PathLike[str]) -> list[Result]:
        """Run a script, an archive or an SBML model, and keep its definitions."""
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
        write = self._writer(pre, system, post, domain, using := _listed(using))
        if system is None:
            claim, hints = write.goal(pre), _hints(write, using)
            return self._one("check", write.start(None) + claim + hints, write)
        return self._safety("check", write, pre, system, domain, write.goal(post), using)

    def lemma(self, name: str, claim: Any, *, using: Iterable[Any] = ()) -> Result:
        """Decide a claim, and name it for `using` in later queries."""
        write = self._writer(claim, using := _listed(using))
        if not is_name(name):
            raise InputError(f"{name!r} is not a name")
        text = f"lemma {name} := {write.start(None)}{write.goal(claim)}{_hints(write, using)}"
        return self._one("check", text, write)

    def invariant(
        self, system: System, formula: Any = None, *, domain: Any = None, using: Iterable[Any] = ()
    ) -> Result:
        """Decide whether runs that start in `formula` stay in it."""
        if isinstance(system, str) and formula is None and domain is None and using == ():
            return self._one("invariant", system)
        write = self._writer(system, formula, domain, using := _listed(using))
        box, goal = f"[{write.system(system, domain)}]", write.goal(formula)
        if write.start(None):
            return self._safety("check", write, formula, system, domain, goal, using)
        return self._one("invariant", f"{box} {goal}{_hints(write, using)}", write)

    def bound(
        self,
        pre: Any,
        system: System | None = None,
        term: Any = None,
        *,
        domain: Any = None,
        using: Iterable[Any] = (),
    ) -> Result:
        """Prove bounds on a term at the end of all runs."""
        if isinstance(pre, str) and system is None and term is None and using == ():
            return self._one("bound", pre)
        if system is None or term is None:
            raise InputError("give a whole query, or a precondition, a system and a term")
        write = self._writer(pre, system, term, domain, using := _listed(using))
        return self._safety("bound", write, pre, system, domain, write.term(term), using)

    def _safety(
        self,
        kind: str,
        write: Writer,
        pre: Any,
        system: System,
        domain: Any,
        goal: str,
        using: list[Any],
    ) -> Result:
        box, hints = f"[{write.system(system, domain)}]", _hints(write, using)
        return self._one(kind, f"{write.start(pre)}{box} {goal}{hints}", write)

    def stable(
        self,
        pre: Any,
        system: Any = None,
        target: Any = None,
        *,
        domain: Any = None,
        using: Iterable[Any] = (),
    ) -> Result:
        """Decide whether runs that start near the target stay near. `pre` may be left out."""
        return self._long_run("stable", pre, system, target, domain, _listed(using))

    def converges(
        self,
        pre: Any,
        system: Any = None,
        target: Any = None,
        *,
        domain: Any = None,
        using: Iterable[Any] = (),
    ) -> Result:
        """Decide whether all runs tend to the target. `pre` may be left out."""
        return self._long_run("converges", pre, system, target, domain, _listed(using))

    def region(
        self,
        pre: Any,
        system: Any = None,
        target: Any = None,
        *,
        domain: Any = None,
        using: Iterable[Any] = (),
    ) -> Result:
        """Find a large set of starts whose runs tend to the target. `pre` may be left out."""
        return self._long_run("region", pre, system, target, domain, _listed(using))

    def _long_run(
        self, kind: str, pre: Any, system: Any, target: Any, domain: Any, using: list[Any]
    ) -> Result:
        if isinstance(pre, str) and system is None and target is None and domain is None:
            write = self._writer(using) if using else None
            return self._one(kind, f"{pre}\n{_hints(write, using)}" if write else pre, write)
        if system is None:
            raise InputError("give a whole query, or a precondition, a system and a target")
        if target is None:
            pre, system, target = None, pre, system
        write = self._writer(pre, system, target, domain, using)
        return self._safety(kind, write, pre, system, domain, write.target(target), using)

    def equilibria(self, pre: Any, system: System | None = None, *, domain: Any = None) -> Result:
        """Find the states at which nothing moves, and their stability. `pre` may be left out."""
        if system is None and isinstance(pre, str) and "[" in pre and domain is None:
            return self._one("equilibria", pre)
        if system is None:
            pre, system = None, pre
        write = self._writer(pre, system, domain)
        box = f"[{write.system(system, domain)}]"
        return self._one("equilibria", write.start(pre) + box, write)

    def laws(self, pre: Any, system: System | None = None, degree: int | None = None) -> Result:
        """Find terms that stay constant. With `pre=None`, from any start."""
        if system is None and isinstance(pre, str) and "[" in pre:
            return self._one("laws", pre if degree is None else f"{pre}\ndegree {degree}")
        if system is None or isinstance(system, int):
            pre, system, degree = None, pre, degree if system is None else system
        write = self._writer(pre, system)
        box = f"[{write.system(system)}]" + (
            "" if degree is None else f" degree {write.term(degree)}"
        )
        return self._one("laws", write.start(pre) + box, write)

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
        over, parameters = _listed(over), _listed(parameters)
        write = self._writer(pre, system, over, template, parameters)
        text = f"{pre}\n" if system is None else f"[{write.system(system)}]"
        if degree is not None:
            text += f" degree {write.term(degree)}"
        if over:
            text += f" over {', '.join(map(write.term, over))}"
        if template is not None:
            text += f" template {write.term(template)} for {', '.join(map(write.name, parameters))}"
        start = write.start(None if system is None else pre)
        if start and pre is None and not over and template is None:
            # The signs of symbols make a precondition, which would leave the `old` values out.
            query, _ = self._script("post", text).items[0].read()
            text += f" over {', '.join(map(term_text, cast(Post, query.task).terms))}"
        return self._one("post", start + text, write)

    def pre(self, system: System, post: Any = None) -> Result:
        """Find the weakest precondition of equations."""
        if isinstance(system, str) and post is None:
            return self._one("pre", system)
        write = self._writer(system, post)
        text = f"[{write.system(system)}] {write.formula(post)}"
        if signs := write.start(None):
            advice = "use plain or real symbols"
            raise InputError(
                f"`pre` has no precondition to hold {signs.removesuffix(' -> ')}", advice
            )
        return self._one("pre", text, write)

    def _writer(self, *arguments: Any) -> Writer:
        from dlpost.api.writer import Writer

        return Writer(self._dispatcher.definitions, arguments)

    def _script(self, kind: str, text: str) -> Script:
        (script := self._dispatcher.script()).add(Source(_as_query(kind, text.strip()), "<text>"))
        kinds = [item.kind for item in script.items]
        if len(kinds) != 1 or kinds[0] not in (_CLAIMS if kind == "check" else (kind,)):
            raise InputError(
                f"`{kind}` takes exactly one such query", "run a script with Session.run"
            )
        return script

    def _one(self, kind: str, text: str, write: Writer | None = None) -> Result:
        def ask(task: Check) -> str:
            aside = self._dispatcher.script()
            aside.items.append(replace(item, kind="check", read=lambda: (Query(task), [])))
            [answer] = self._dispatcher.run(aside)
            return answer.outcome.verdict

        with self._lock:
            [item] = (script := self._script(kind, text)).items
            if write:
                write.require_equations(parts_of(item.read()[0].task))
            [record] = self._dispatcher.run(script)
            if write and record.query:
                record.outcome.warnings[:0] = write.warnings
                outcome = reviewed(record.outcome, record.query.task, write, ask)
                record = replace(record, outcome=outcome)
        return Result(record, write.symbols if write else None)

    def _run(self, read: Callable[[Script], None]) -> list[Result]:
        with self._lock:
            read(script := self._dispatcher.script())
            return [Result(record) for record in self._dispatcher.run(script)]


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
    is_statement |= first == "lemma" and second.type == "NAME" and second not in CLAUSE_WORDS
    is_statement |= kind == "check" and first in _CLAIMS and second.type not in INFIX
    if is_statement:
        return text
    # Before a minus sign, the keyword would be a variable.
    return f"{kind} {'true -> ' * (kind in WEAK_WORDS and first.type == 'MINUS')}{text}"


def _listed(values: Iterable[Any]) -> list[Any]:
    return [values] if isinstance(values, str) or not isinstance(values, Iterable) else list(values)


def _hints(write: Writer, using: list[Any]) -> str:
    hints = ", ".join(map(write.hint, using))
    return f" using {hints}" if hints else ""
