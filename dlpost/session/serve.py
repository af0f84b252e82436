"""The worker process: answers pickled queries from standard input until that closes."""

from __future__ import annotations

import faulthandler
import gc
import os
import pickle
import signal
import sys
import time
from typing import Any

_PR_SET_PDEATHSIG = 1


def main() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    _die_with_parent()
    requests, replies = os.fdopen(0, "rb"), os.fdopen(os.dup(1), "wb")
    # C libraries print their complaints on standard output, which would corrupt the replies.
    os.dup2(2, 1)
    sys.setrecursionlimit(10_000)
    from dlpost.outcome import Outcome
    from dlpost.prove.engine import answer

    def send(kind: str, content: Any) -> None:
        replies.write(pickle.dumps((kind, content), pickle.HIGHEST_PROTOCOL))
        replies.flush()

    last_report = 0.0

    def report(stage: str) -> None:
        nonlocal last_report
        # Numbered stages come in their thousands.
        if not stage[-1:].isdigit() or time.monotonic() - last_report > 0.02:
            last_report = time.monotonic()
            send("stage", stage)

    # Queries make millions of short-lived objects and few cycles.
    gc.freeze()
    gc.set_threshold(200_000, 20, 100)
    send("ready", None)
    while requests.peek(1):
        query, options = pickle.load(requests)
        # A watchdog in C, for when the parent is gone and a library call holds the interpreter.
        faulthandler.dump_traceback_later(min(options.timeout * 1.1 + 10, 1e6), exit=True)
        try:
            outcome = answer(query, options, report)
        except MemoryError:
            outcome = Outcome("unknown", reason="the worker ran out of memory; try a smaller query")
        except Exception as error:
            cause = f"{type(error).__name__}: {error}"[:300]
            outcome = Outcome(
                "unknown", reason=f"internal error ({cause}); this is a bug in dlpost"
            )
        send("outcome", outcome)
        faulthandler.cancel_dump_traceback_later()


def _die_with_parent() -> None:
    if sys.platform == "linux":
        import ctypes

        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
