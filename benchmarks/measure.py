"""Runs a command, and samples the memory of it and its children."""

from __future__ import annotations

import subprocess
import tempfile
import time
from contextlib import suppress

import psutil


def measured(command: list[str], text: str, timeout: float) -> tuple[str | None, float]:
    """Its output for this input, or None past the timeout, and its peak resident megabytes."""
    with tempfile.TemporaryFile("w+") as source, tempfile.TemporaryFile("w+") as output:
        source.write(text)
        source.seek(0)
        process = psutil.Popen(command, stdin=source, stdout=output, stderr=subprocess.DEVNULL)
        deadline, peak = time.monotonic() + timeout, 0
        while process.poll() is None:
            with suppress(psutil.Error):
                family = [process, *process.children(recursive=True)]
                peak = max(peak, sum(member.memory_info().rss for member in family))
            if time.monotonic() > deadline:
                process.kill()
                process.wait()
                return None, peak / 1e6
            time.sleep(0.02)
        output.seek(0)
        return output.read(), peak / 1e6
