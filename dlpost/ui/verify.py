"""`dlpost verify`."""

from __future__ import annotations

import sys
from collections.abc import Sequence
from pathlib import Path

from dlpost.errors import InputError, printable
from dlpost.kernel.rejection import Rejected
from dlpost.verification import verify


def verify_files(names: Sequence[str]) -> int:
    status = 0
    for name in names:
        try:
            verified = verify(Path(name))
        except InputError as error:
            print(error, file=sys.stderr)
            status = 2
        except Rejected as error:
            print(printable(f"{name}: REJECTED: {error}"))
            status = max(status, 1)
        else:
            print(printable(f"{name}: accepted"))
            print(printable(f"  {verified.verdict}: {verified.claim}"))
            if verified.caveat:
                print(f"  note: {verified.caveat}")
    return status
