"""The answer to a query, as Python programs see it."""

from __future__ import annotations

from collections.abc import Iterable
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from dlpost.atomic import write_atomically
from dlpost.logic.poly import Poly
from dlpost.outcome import Verdict
from dlpost.render.latex import result_latex
from dlpost.render.records import as_json, reason_of, warnings_of
from dlpost.render.text import Style, result_text
from dlpost.session.record import Record

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from dlpost.render.symbolic import Symbols


class Result:
    """`bool(result)` is True if proved and False if refuted. For any other verdict it raises."""

    def __init__(self, record: Record, symbols: Symbols | None = None) -> None:
        self._record, self._outcome, self._given_symbols = record, record.outcome, symbols
        outcome = record.outcome
        self.kind: str = record.item.kind
        self.statement: str = record.item.text
        self.label: str | None = record.item.label
        self.verdict: Verdict = outcome.verdict
        self.proved: bool = outcome.verdict == "proved"
        self.refuted: bool = outcome.verdict == "refuted"
        self.ok: bool = outcome.ok
        self.trust: Literal["certificate", "smt"] | None = outcome.trust
        self.reason: str | None = reason_of(record)
        self.warnings: list[str] = warnings_of(record)
        self.seconds: float = outcome.seconds
        self.complete: bool | None = outcome.complete
        self.dimension: int | None = None if outcome.laws is None else len(outcome.laws)
        self.strength: Literal["stable", "asymptotic", "global"] | None = outcome.strength
        self.share: float | None = outcome.share
        self.certificate: str | None = outcome.certificate

    def __bool__(self) -> bool:
        if not self.proved and not self.refuted:
            cause = f" ({self.reason})" if self.reason else ""
            raise TypeError(
                f"a result that is {self.verdict} is neither true nor false{cause}; "
                "test .proved, .refuted or .verdict"
            )
        return self.proved

    @cached_property
    def _symbols(self) -> Symbols:
        from dlpost.render.symbolic import Symbols

        return self._given_symbols or Symbols()

    def _expressions(self, polys: Iterable[Poly] | None) -> list[Any] | None:
        meanings = self._outcome.meanings
        return None if polys is None else [self._symbols.expression(p, meanings) for p in polys]

    @property
    def ideal(self) -> list[Any] | None:
        """The generators of the witness or computed ideal, as SymPy expressions."""
        return self._expressions(self._outcome.ideal)

    @property
    def laws(self) -> list[Any] | None:
        """A basis of the laws that `post` found, or the terms that `laws` found constant."""
        return self._expressions(self._outcome.laws)

    @property
    def term(self) -> Any:
        """The derivative that `lie` computed."""
        term, meanings = self._outcome.term, self._outcome.meanings
        return None if term is None else self._symbols.expression(term, meanings)

    @property
    def invariants(self) -> list[Any]:
        """The invariants of the witness, as SymPy conditions."""
        return [
            self._symbols.condition(f, self._outcome.meanings) for f in self._outcome.invariants
        ]

    @property
    def counterexample(self) -> dict[Any, Any] | None:
        """The exact start of a violating run, from SymPy symbol to number."""
        found = self._outcome.counterexample
        return None if found is None else self._symbols.start(found)

    @property
    def path(self) -> list[dict[str, Any]] | None:
        """The steps of a program's violating run, as in JSON, with each state in SymPy's terms."""
        if (found := self._outcome.counterexample) is None or found.path is None:
            return None
        symbol, quantity = self._symbols.symbol, self._symbols.quantity
        return [
            keys | {"state": {symbol(x): quantity(value) for x, value in step.state.items()}}
            for step, keys in zip(found.path, self.to_dict()["counterexample"]["path"], strict=True)
        ]

    @property
    def signals(self) -> dict[Any, list[tuple[Any, Any]]] | None:
        """For each input of a violating run, the times at which it changes and its new values."""
        if (found := self._outcome.counterexample) is None:
            return None
        symbol, number = self._symbols.symbol, self._symbols.number
        return {
            symbol(name): [(number(time), number(value)) for time, value in pieces]
            for name, pieces in found.signals.items()
        }

    @property
    def bounds(self) -> dict[str, Any] | None:
        """`lower` and `upper`, proved rationals or None, and `least_seen` and `greatest_seen`."""
        if (bounds := self.to_dict().get("bounds")) is None:
            return None
        return {key: self._symbols.number(value) for key, value in bounds.items()}

    @property
    def modes(self) -> list[dict[str, Any]] | None:
        """The table of a proof by reachable sets, as in JSON, but with symbols for the names."""
        if (reached := self._outcome.reached) is None:
            return None
        symbol, number = self._symbols.symbol, self._symbols.number
        return [
            mode._asdict()
            | {"values": {symbol(x): number(value) for x, value in mode.values.items()}}
            | {
                key: {symbol(x): ends for x, ends in box.items()}
                for key, box in (("entered", mode.entered), ("holds", mode.holds))
            }
            for mode in reached.modes
        ]

    @property
    def formula(self) -> Any:
        """The region that `region` proved, or a continuum of equilibria, as a SymPy condition."""
        formula = self._outcome.formula
        return None if formula is None else self._symbols.formula(formula)

    @property
    def functions(self) -> list[Any]:
        """The Lyapunov functions of the witness, as SymPy expressions."""
        return [self._symbols.value(function) for function in self._outcome.functions]

    @property
    def points(self) -> list[dict[str, Any]] | None:
        """The equilibria, as in JSON, with each state and condition in SymPy's terms."""
        if (points := self._outcome.points) is None:
            return None
        symbols, listed = self._symbols, self.to_dict()["points"]
        for point, keys in zip(points, listed, strict=True):
            keys["state"] = {
                symbols.symbol(x): symbols.coordinate(v) for x, v in point.state.items()
            }
            keys["condition"] = symbols.formula(point.condition)
            if point.stable_if is not None:
                keys["stable_if"] = symbols.formula(point.stable_if)
        return list(listed)

    @property
    def assumptions(self) -> list[Any] | None:
        """The conditions that were assumed for terms to have values."""
        assumed = self._outcome.assumptions
        return None if assumed is None else [self._symbols.formula(part) for part in assumed]

    @property
    def constants(self) -> list[Any] | None:
        """The symbols that were taken as constants, in a query with a system."""
        names = self._outcome.constants
        return None if names is None else [self._symbols.symbol(name) for name in names]

    @property
    def open(self) -> list[str] | None:
        """What an `unknown` leaves to be shown, as `.dl` statements."""
        statements: list[str] | None = self.to_dict().get("open")
        return statements

    def to_dict(self) -> dict[str, Any]:
        """The record that `--json` prints."""
        return as_json(self._record)

    def plot(self, *axes: Any, file: str | PathLike[str] | None = None) -> Figure:
        """A Matplotlib figure over two variables, or one and time. `file` is a .png or .svg."""
        from dlpost.render.plot import as_bytes, picture

        names = [axis if isinstance(axis, str) else self._symbols.name(axis) for axis in axes]
        figure = picture(self._record, names)
        # A notebook shows this even if pyplot has never been imported.
        figure._repr_png_ = lambda: as_bytes(figure, "png")  # type: ignore[attr-defined]
        if file is not None:
            write_atomically(Path(file), as_bytes(figure, Path(file).suffix[1:].lower()))
        return figure

    def __repr__(self) -> str:
        return result_text(self._record.as_question(), Style(unfold=".to_dict()", goals=".open"))

    def _repr_latex_(self) -> str:
        names = self._given_symbols.latex_names() if self._given_symbols else {}
        return f"$$\n{result_latex(self._record.as_question(), names, folded=True)}\n$$"
