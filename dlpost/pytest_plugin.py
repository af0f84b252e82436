"""The pytest plugin: each query of a `test_*.dl`, `.kyx` or `.kya` file is a test.

pytest loads this in every project, so the rest of dlpost is imported only once a file matches.
"""

from __future__ import annotations

from pathlib import Path

import pytest


def pytest_addoption(parser: pytest.Parser) -> None:
    parser.addini("dlpost_files", "patterns of further model files to collect", "args", [])
    parser.addini("dlpost_timeout", "time limit of each dlpost query, in seconds", default="60")
    parser.addini("dlpost_certified", "accept no step on an SMT solver's word", "bool", False)
    parser.addini("dlpost_strict", "fail a proof that is hollow", "bool", False)
    parser.addini("dlpost_reuse", "folder of certificates to check before any search", default="")


def pytest_collect_file(file_path: Path, parent: pytest.Collector) -> pytest.Collector | None:
    patterns, suffix = parent.config.getini("dlpost_files"), file_path.suffix.lower()
    if suffix in (".dl", ".kyx", ".kya"):
        is_named = parent.session.isinitpath(file_path)
        if not is_named and not any(map(file_path.match, ["test_*", *patterns])):
            return None
    # Files of other kinds may be anyone's, so only a pattern that spells the extension takes them.
    elif suffix in ("", ".py") or not any(
        pattern.lower().endswith(suffix) and file_path.match(pattern) for pattern in patterns
    ):
        return None
    from dlpost.pytest_items import ScriptFile

    return ScriptFile.from_parent(parent, path=file_path)
