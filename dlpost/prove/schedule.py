"""Proof search and refutation side by side, on one core or on two.

The two share no state, and at most one can succeed. So the clock may say whose turn it is: that
changes when an answer comes, and not which answer or which certificate.
"""

from __future__ import annotations

import math
import sys
from collections.abc import Callable, Iterator
from contextlib import suppress
from time import monotonic, process_time
from typing import TYPE_CHECKING, TypeAlias

from dlpost.budget import Budget, OutOfTime
from dlpost.outcome import Outcome
from dlpost.prove.workbench import Workbench

if TYPE_CHECKING:
    from multiprocessing.connection import Connection
    from multiprocessing.process import BaseProcess

# Each turn gives a refutation, a violation that could not be validated, or no news.
Turns: TypeAlias = Iterator[Outcome | str | None]

# On one core, refutation gets a second for every three of proof search, since most claims hold.
_SHARE = 1 / 3
# Seconds: by which refutation starts behind, and after which a second process pays for itself.
_HEAD_START, _WORTH_A_PROCESS, _POLL = 0.02, 0.3, 0.02
_CHEAP_TURNS = 2


class Refuted(Exception):
    """Ends the proof search, wherever it is."""

    def __init__(self, outcome: Outcome) -> None:
        self.outcome = outcome


class Schedule:
    """Within this context, refutation has its turns whenever proof search enters a stage."""

    def __init__(self, bench: Workbench, refute: Callable[[Workbench], Turns]) -> None:
        self._bench, self._refute = bench, refute
        self._budget = Budget(bench.budget.left)
        self._turns: Turns | None = None
        self._taken = 0
        self._began = self._resumed = process_time()
        self._credit, self._is_over, self._next_poll = -_HEAD_START, False, 0.0
        self._child: tuple[BaseProcess, Connection] | None = None
        self.suspicion: str | None = None

    def __enter__(self) -> Schedule:
        self._bench.budget.pause, self._bench.budget.favour = self._pause, self._favour
        return self

    def __exit__(self, *error: object) -> None:
        self._is_over, self._bench.budget.poll = True, None
        if self._child:
            self._child[0].kill()
            self._child[0].join()
            self._child[1].close()

    def finish(self, work: float = math.inf) -> None:
        """Proof search is over. Refutation goes on until it has counted this much work."""
        self._bench.budget.announce("looking for a counterexample")
        while not self._is_over and self._budget.spent < work:
            self._bench.budget.check()
            if self._child:
                self._receive(_POLL)
            else:
                self._take(self._turn())

    def _favour(self, seconds: float) -> None:
        before = process_time()
        while not seconds and self._taken < _CHEAP_TURNS and not (self._is_over or self._child):
            self._take(self._turn())
        self._resumed = process_time()
        self._credit = seconds or -_HEAD_START - (self._resumed - before)
        self._pause()

    def _pause(self) -> None:
        self._credit += _SHARE * (process_time() - self._resumed)
        while not self._is_over and not self._child and not self._forks() and self._credit > 0:
            before = process_time()
            self._take(self._turn())
            self._credit -= process_time() - before
        self._resumed = process_time()

    def _turn(self) -> Outcome | str | bool | None:
        """False if there is none left."""
        if self._turns is None:
            self._turns = self._refute(Workbench(self._bench.options, self._budget))
        self._taken += 1
        return next(self._turns, False)

    def _take(self, news: Outcome | Exception | str | bool | None) -> None:
        if isinstance(news, Outcome | Exception):
            self._is_over = True
            raise Refuted(news) if isinstance(news, Outcome) else news
        self._is_over |= news is False
        self.suspicion = news if isinstance(news, str) else self.suspicion

    def _forks(self) -> bool:
        """Only on Linux is it safe to fork a process that has loaded numerical libraries."""
        is_free = self._bench.options.spare_core and sys.platform == "linux"
        if not is_free or process_time() - self._began < _WORTH_A_PROCESS:
            return False
        from multiprocessing import get_context

        context = get_context("fork")
        ours, theirs = context.Pipe(duplex=False)
        with suppress(OSError), theirs:
            (process := context.Process(target=self._serve, args=(theirs,))).start()
            self._child, self._bench.budget.poll = (process, ours), self._poll
        return self._child is not None

    def _serve(self, pipe: Connection) -> None:
        from dlpost.process import die_with_parent

        die_with_parent()
        try:
            while (news := self._turn()) is not False:
                pipe.send((news, self._budget.spent))
        except OutOfTime:
            pass
        except Exception as error:
            pipe.send((error, 0))

    def _poll(self) -> None:
        if (now := monotonic()) > self._next_poll:
            self._next_poll = now + _POLL
            self._receive(0)

    def _receive(self, patience: float) -> None:
        while self._child and not self._is_over and self._child[1].poll(patience):
            try:
                news, self._budget.spent = self._child[1].recv()
            except EOFError:
                news = False
            self._take(news)
            patience = 0
