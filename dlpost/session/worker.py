"""Worker processes. FLINT, Z3 and Clarabel ignore signals, so only a kill can stop them.

A worker is a fresh interpreter on pipes. Unlike `multiprocessing`, that never runs the caller's
`__main__` again, and it behaves alike on Linux, macOS and Windows.
"""

from __future__ import annotations

import atexit
import os
import pickle
import queue
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from dlpost.logic.query import Query
    from dlpost.outcome import Options, Outcome

_START = "import sys; sys.path[:] = sys.argv[1:]; from dlpost.session.serve import main; main()"
# One thread each, since --jobs spreads the work; fixed hashes, so that witnesses repeat.
_ENVIRONMENT = {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1", "PYTHONHASHSEED": "0"}
_POLL, _GRACE, _START_LIMIT = 0.05, 0.4, 120


class Stopped(Exception):
    """The worker gave no answer. The text says why."""


class Worker:
    def __init__(self) -> None:
        self._messages: queue.SimpleQueue[tuple[str, Any]] = queue.SimpleQueue()
        self._launched = threading.Event()
        self._process: subprocess.Popen[bytes] | None = None
        self._ready = False
        threading.Thread(target=self._listen, daemon=True).start()

    def _listen(self) -> None:
        # Linux ends a worker with the thread that started it, so this thread must be the one.
        # The working directory is left out: a user's `random.py` must not shadow Python's.
        paths = [p for p in sys.path if p and Path(p) != Path.cwd()] + [
            str(Path(__file__).parents[2])
        ]
        try:
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-c", _START, *paths],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.DEVNULL,
                env=os.environ | _ENVIRONMENT,
                start_new_session=True,
            )
            self._launched.set()
            with self._process:
                while self._process.stdout and self._process.stdout.peek(1):  # type: ignore[attr-defined]
                    self._messages.put(pickle.load(self._process.stdout))
        except Exception:
            self._launched.set()
            self.kill()
        self._messages.put(("ended", None))

    @property
    def is_alive(self) -> bool:
        self._launched.wait()
        return self._process is not None and self._process.poll() is None

    def kill(self) -> None:
        if self.is_alive and self._process:
            self._process.kill()
            self._process.wait()

    def ask(
        self, query: Query, options: Options, megabytes: float, on_stage: Callable[[str], None]
    ) -> Outcome:
        """Raises Stopped, with the worker killed, if a limit is passed or the worker dies."""
        try:
            self._send(pickle.dumps((query, options), pickle.HIGHEST_PROTOCOL))
            return self._receive(options.timeout, megabytes, on_stage)
        except BaseException:
            self.kill()
            raise

    def _send(self, request: bytes) -> None:
        with suppress(queue.Empty):
            self._ready = self._ready or self._messages.get(timeout=_START_LIMIT)[0] == "ready"
        if not self._ready or self._process is None or self._process.stdin is None:
            raise Stopped("a worker process could not be started; check the installation")
        # If the worker has died, its listener reports that.
        with suppress(OSError, ValueError):
            self._process.stdin.write(request)
            self._process.stdin.flush()

    def _receive(
        self, seconds: float, megabytes: float, on_stage: Callable[[str], None]
    ) -> Outcome:
        began, stage = time.monotonic(), "starting"
        next_look = began + 4 * _POLL
        while True:
            with suppress(queue.Empty):
                kind, content = self._messages.get(timeout=_POLL)
                if kind == "outcome":
                    outcome: Outcome = content
                    return outcome
                if kind == "ended":
                    raise Stopped(
                        f"the worker process died at: {stage}; it may have run out of memory"
                    )
                on_stage(stage := content)
            if (now := time.monotonic()) > began + seconds + _GRACE:
                raise Stopped(
                    f"the time limit of {seconds:g} s ran out at: {stage}; try a longer timeout"
                )
            if now > next_look:
                next_look = now + _POLL
                if self._megabytes() > megabytes:
                    limit = f"the memory limit of {megabytes:g} MB"
                    raise Stopped(
                        f"{limit} was passed at: {stage}; try a smaller query, or more memory"
                    )

    def _megabytes(self) -> float:
        import psutil

        with suppress(psutil.Error):
            return psutil.Process(self._process.pid).memory_info().rss / 1e6 if self._process else 0
        return 0


class _Pool:
    """The workers of this process. Idle ones wait for the next query of any session."""

    def __init__(self) -> None:
        self.forget()

    def forget(self) -> None:
        self._idle: list[Worker] = []
        self._busy: set[Worker] = set()
        self._lock = threading.Lock()

    def warm_up(self) -> None:
        """Start a worker now, so that it loads while the input is being read."""
        with self._lock:
            if not self._idle:
                self._idle.append(Worker())

    @contextmanager
    def borrowed(self) -> Iterator[Worker]:
        with self._lock:
            self._idle = [worker for worker in self._idle if worker.is_alive]
            self._busy.add(worker := self._idle.pop() if self._idle else Worker())
        try:
            yield worker
        finally:
            with self._lock:
                self._busy.discard(worker)
                self._idle.append(worker)

    def close(self) -> None:
        with self._lock:
            workers, self._idle = [*self._idle, *self._busy], []
        for worker in workers:
            worker.kill()


POOL = _Pool()
atexit.register(POOL.close)
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=POOL.forget)
