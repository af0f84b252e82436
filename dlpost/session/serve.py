"""The worker process: answers pickled queries from standard input until that closes."""

from __future__ import annotations

import faulthandler
import gc
import os
import pickle
import signal
import sys
import time
from importlib import import_module
from select import select
from typing import Any

from dlpost.process import die_with_parent

# Ends whatever a site's start-up files have printed. Pickled replies follow it.
GREETING = b"dlpost worker\n"


def main() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if sys.platform != "win32":
        signal.signal(signal.SIGALRM, signal.SIG_DFL)
    die_with_parent()
    requests, replies = os.fdopen(0, "rb"), os.fdopen(os.dup(1), "wb")
    # C libraries print their complaints on standard output, which would corrupt the replies.
    os.dup2(2, 1)
    sys.setrecursionlimit(10_000)
    # The time limit bounds long conversions here.
    sys.set_int_max_str_digits(0)
    # Imports and queries make millions of short-lived objects and few cycles.
    gc.set_threshold(200_000, 20, 100)
    from dlpost.outcome import Outcome
    from dlpost.prove.engine import answer

    def send(kind: str, content: Any) -> None:
        replies.write(pickle.dumps((kind, content), pickle.HIGHEST_PROTOCOL))
        replies.flush()

    last_report = 0.0

    def report(news: str | Outcome) -> None:
        nonlocal last_report
        if isinstance(news, Outcome):
            # Packed, since the parent seldom needs to read it.
            send("provisional", pickle.dumps(news, pickle.HIGHEST_PROTOCOL))
        # Numbered stages come in their thousands.
        elif not news[-1:].isdigit() or time.monotonic() - last_report > 0.02:
            last_report = time.monotonic()
            send("stage", news)

    gc.freeze()
    replies.write(b"\n" + GREETING)
    send("ready", os.getpid())
    # While the parent is still reading, load what most queries need.
    if sys.platform != "win32" and not select([requests], [], [], 0)[0]:
        import_module("dlpost.prove.goals.check")
    while requests.peek(1):
        query, options = pickle.load(requests)
        _die_after(min(options.timeout * 1.1 + 10, 1e6))
        try:
            send("outcome", answer(query, options, report))
        except MemoryError:
            send("stopped", "the worker ran out of memory; try a smaller query")
        except OverflowError:
            reason = "a number is too large for the search, which uses floating point; rescale it"
            send("outcome", Outcome("unknown", reason=reason))
        except Exception as error:
            cause = f"{type(error).__name__}: {error}"[:300]
            reason = f"internal error ({cause}); this is a bug in dlpost"
            send("outcome", Outcome("unknown", reason=reason))
        _die_after(0)


def _die_after(seconds: float) -> None:
    """For when the parent is gone and a library call holds the interpreter. Zero cancels it."""
    if sys.platform != "win32":
        signal.setitimer(signal.ITIMER_REAL, seconds)
    elif seconds:
        faulthandler.dump_traceback_later(seconds, exit=True)
    else:
        faulthandler.cancel_dump_traceback_later()
