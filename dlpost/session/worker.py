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
from io import BufferedReader
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

from dlpost.budget import timed_out
from dlpost.session.serve import GREETING

if TYPE_CHECKING:
    from dlpost.logic.query import Query
    from dlpost.outcome import Options, Outcome

# The last argument is the folder of the parent's own dlpost, which wins over any other installed.
_START = """
import sys
from importlib import machinery, util
sys.path[:] = sys.argv[1:]
spec = machinery.PathFinder.find_spec("dlpost", sys.argv[-1:])
sys.modules["dlpost"] = package = util.module_from_spec(spec)
spec.loader.exec_module(package)
from dlpost.session.serve import main
main()
"""
# One thread each, since --jobs spreads the work; fixed hashes, so that witnesses repeat.
_ENVIRONMENT = {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1", "PYTHONHASHSEED": "0"}
_POLL, _GRACE, _START_LIMIT = 0.05, 0.4, 30
_PIPE_BYTES = 4000


class Stopped(Exception):
    """The worker gave no answer. The text says why."""

    # The last outcome that the search published.
    provisional: Outcome | None = None


def _command() -> list[str]:
    # The working directory is left out: a user's `random.py` must not shadow Python's.
    paths = [path for path in sys.path if isinstance(path, str) and path]
    with suppress(OSError):
        paths = [str(Path(p).absolute()) for p in paths if Path(p).absolute() != Path.cwd()]
    return [sys.executable, "-P", "-c", _START, *paths, str(Path(__file__).parents[2])]


class Worker:
    def __init__(self) -> None:
        self._messages: queue.SimpleQueue[tuple[str, Any]] = queue.SimpleQueue()
        self._launched = threading.Event()
        self._process: subprocess.Popen[bytes] | None = None
        # Known once it is ready. On Windows, `_process` may be only a launcher.
        self._interpreter_pid: int | None = None
        self._provisional: bytes | None = None
        self._stage = "starting"
        # A query that has been sent, and not yet asked for.
        self.ahead: Query | None = None
        try:
            threading.Thread(target=self._listen, daemon=True).start()
        except RuntimeError as error:
            self._end(error)

    def _listen(self) -> None:
        # Linux ends a worker with the thread that started it, so this thread must be the one.
        failure = None
        try:
            self._process = subprocess.Popen(
                _command(),
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.DEVNULL,
                env=os.environ | _ENVIRONMENT,
                start_new_session=True,
            )
            self._launched.set()
            replies = cast(BufferedReader, self._process.stdout)
            if GREETING in replies:
                while replies.peek(1):
                    # Stages are many, and seldom worth waking another thread for.
                    if (message := pickle.load(replies))[0] == "stage":
                        self._stage = message[1]
                        continue
                    if message[0] == "outcome":
                        self._stage = "starting"
                    self._messages.put(message)
        except Exception as error:
            failure = error
        finally:
            self._end(failure)

    def _end(self, failure: Exception | None) -> None:
        self._launched.set()
        self.kill()
        self._messages.put(("ended", failure))
        for pipe in (self._process.stdin, self._process.stdout) if self._process else ():
            with suppress(OSError):
                if pipe:
                    pipe.close()

    @property
    def is_alive(self) -> bool:
        self._launched.wait()
        return self._process is not None and self._process.poll() is None

    def kill(self) -> None:
        if self.is_alive and self._process:
            self._process.kill()
            self._process.wait()

    def ask(
        self,
        query: Query,
        options: Options,
        megabytes: float,
        on_stage: Callable[[str], None],
        following: Query | None = None,
    ) -> Outcome:
        """Raises Stopped, with the worker killed, if a limit is passed or the worker dies.

        The worker goes on to `following` without waiting, so that must be asked for next.
        """
        self._provisional, ahead, self.ahead = None, self.ahead, None
        try:
            self._await_start()
            if ahead is not query:
                self._send(pickle.dumps((query, options), pickle.HIGHEST_PROTOCOL))
            if following is not None:
                request = pickle.dumps((following, options), pickle.HIGHEST_PROTOCOL)
                # A write that filled the pipe would wait, with no one to watch the limits.
                if len(request) <= _PIPE_BYTES:
                    self._send(request)
                    self.ahead = following
            return self._receive(options.timeout, megabytes, on_stage)
        except BaseException as error:
            self.kill()
            if isinstance(error, Stopped) and self._provisional:
                error.provisional = pickle.loads(self._provisional)
            raise

    def _await_start(self) -> None:
        if self._interpreter_pid is not None:
            return
        try:
            kind, content = self._messages.get(timeout=_START_LIMIT)
        except queue.Empty:
            kind, content = "ended", f"it was not ready after {_START_LIMIT} s"
        if kind != "ready":
            cause = f" ({content})" if content else ""
            raise Stopped(f"a worker process could not be started{cause}; check the installation")
        self._interpreter_pid = content

    def _send(self, request: bytes) -> None:
        # If the worker has died, its listener reports that.
        with suppress(OSError, ValueError):
            if self._process and self._process.stdin:
                self._process.stdin.write(request)
                self._process.stdin.flush()

    def _receive(
        self, seconds: float, megabytes: float, on_stage: Callable[[str], None]
    ) -> Outcome:
        began = time.monotonic()
        next_look = began + 4 * _POLL
        while True:
            with suppress(queue.Empty):
                kind, content = self._messages.get(timeout=_POLL)
                if kind == "outcome":
                    outcome: Outcome = content
                    return outcome
                if kind == "ended":
                    raise Stopped(
                        f"the worker process died at: {self._stage}; it may have run out of memory"
                    )
                if kind == "stopped":
                    raise Stopped(content)
                self._provisional = content
            on_stage(stage := self._stage)
            if (now := time.monotonic()) > began + seconds + _GRACE:
                raise Stopped(timed_out(seconds, stage))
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
            own = psutil.Process(self._interpreter_pid)
            # The search for a counterexample may have a process of its own, with shared pages.
            return max(each.memory_info().rss for each in (own, *own.children())) / 1e6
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
    def borrowed(self, query: Query) -> Iterator[Worker]:
        with self._lock:
            self._idle = [worker for worker in self._idle if worker.is_alive]
            free = [worker for worker in self._idle if worker.ahead is None]
            free += [worker for worker in self._idle if worker.ahead is query]
            self._busy.add(worker := free.pop() if free else Worker())
            self._idle = [other for other in self._idle if other is not worker]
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
