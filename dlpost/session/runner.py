"""Runs queries on workers, several at a time if asked, and gives the results in order."""

from __future__ import annotations

import os
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise
from pathlib import PurePath

from dlpost.errors import InputError
from dlpost.logic.query import Query, Unsupported
from dlpost.outcome import Options, Outcome
from dlpost.prove.provisional import cut_short
from dlpost.session.record import Record
from dlpost.session.worker import POOL, Stopped, Worker
from dlpost.syntax.items import Item

# Told, several times a second, of the query being waited for: its stage and its seconds so far.
Progress = Callable[[Item, str, float], None]


@dataclass(frozen=True)
class Settings:
    options: Options = Options()
    jobs: int = 1
    megabytes: float = 4000


@dataclass(eq=False)
class _Job:
    item: Item
    stage: str = "starting"
    began: float | None = None
    result: Record | BaseException | None = None
    done: threading.Event = field(default_factory=threading.Event)
    # The next job, if one worker does them all. A short query takes less time than its round trip.
    following: _Job | None = None

    @cached_property
    def read(self) -> tuple[Query, list[str]]:
        query, warnings = self.item.read()
        # A copy, by which the pool knows the worker that has been sent this job.
        place = self.item.label and f"{PurePath(self.item.file).name}: {self.item.label}"
        return Query(query.task, query.expectation, place), warnings

    def ready(self) -> Query | None:
        """The query, if it can be sent before the earlier ones are answered."""
        # A long text is too large for that, and would be pickled twice.
        if not self.item.needs and not self.item.lemmas and len(self.item.text) < 1000:
            with suppress(InputError):
                return None if isinstance(self.read[0].task, Unsupported) else self.read[0]
        return None


def run_items(
    items: Sequence[Item], settings: Settings, progress: Progress | None = None
) -> Iterator[Record]:
    """Closing the iterator, or interrupting it, kills the queries that are still running."""
    jobs = [_Job(item) for item in items]
    for job, following in pairwise(jobs) if settings.jobs == 1 else ():
        job.following = following
    crew = _Crew(jobs, settings)
    try:
        for job in jobs:
            while not job.done.wait(0.1):
                if progress and job.began is not None:
                    progress(job.item, job.stage, time.monotonic() - job.began)
            result, job.result = job.result, None
            if isinstance(result, BaseException):
                raise result
            if result is not None:
                yield result
    finally:
        crew.stop()


def _cores() -> int:
    """Under pytest-xdist, this process's share of them."""
    own = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    sharers = os.environ.get("PYTEST_XDIST_WORKER_COUNT", "")
    return (own or 1) // max(1, int(sharers) if sharers.isdecimal() else 1)


class _Crew:
    def __init__(self, jobs: list[_Job], settings: Settings) -> None:
        spare = replace(settings.options, spare_core=2 * min(settings.jobs, len(jobs)) <= _cores())
        self._pending, self._settings = iter(jobs), replace(settings, options=spare)
        self._lock, self._stopped = threading.Lock(), False
        self._working: set[Worker] = set()
        for _ in range(min(settings.jobs, len(jobs))):
            threading.Thread(target=self._work, daemon=True).start()

    def stop(self) -> None:
        with self._lock:
            self._stopped = True
            for worker in self._working:
                worker.kill()

    def _work(self) -> None:
        while True:
            with self._lock:
                if self._stopped or (job := next(self._pending, None)) is None:
                    return
            try:
                job.result = record = self._run(job)
                job.item.hand_on(record.outcome)
            except BaseException as error:
                job.result = error
                job.item.hand_on(None)
            job.done.set()

    def _run(self, job: _Job) -> Record:
        item = job.item
        for lemma in item.lemmas:
            lemma.finished.wait()
        for computed in item.needs:
            computed.finished.wait()
            if computed.formula is None:
                reason = f"it depends on `{computed.name}`, which was not computed"
                return Record(item, None, Outcome("unknown", reason=reason))
        try:
            query, warnings = job.read
        except InputError as error:
            return Record(item, None, Outcome("unsupported", reason=error.message), error)
        if isinstance(query.task, Unsupported):
            return Record(item, query, Outcome("unsupported", reason=query.task.reason), item.error)
        job.began = time.monotonic()
        with POOL.borrowed(query) as worker:
            try:
                with self._lock:
                    if self._stopped:
                        raise Stopped("interrupted")
                    self._working.add(worker)
                options, megabytes = self._settings.options, self._settings.megabytes
                following = job.following.ready() if job.following else None
                outcome = worker.ask(
                    query, options, megabytes, lambda s: setattr(job, "stage", s), following
                )
            except Stopped as stopped:
                outcome = cut_short(stopped.provisional, str(stopped))
                outcome.seconds = time.monotonic() - job.began
            finally:
                with self._lock:
                    if worker.ahead is None:
                        self._working.discard(worker)
        outcome.warnings[:0] = warnings
        return Record(item, query, outcome)
