"""The pytest plugin: each query of a `test_*.dl` or `test_*.kyx` file is a test.

pytest loads this in every project, so the rest of dlpost is imported only once a file matches.
"""

from __future__ import annotations

from pathlib import Path

import pytest


def pytest_addoption(parser: pytest.Parser) -> None:
    parser.addini("dlpost_files", "patterns of further .dl and .kyx files to collect", "args", [])
    parser.addini("dlpost_timeout", "time limit of each dlpost query, in seconds", default="60")
    parser.addini("dlpost_certified", "accept no step on an SMT solver's word", "bool", False)


def pytest_collect_file(file_path: Path, parent: pytest.Collector) -> pytest.Collector | None:
    if file_path.suffix.lower() not in (".dl", ".kyx"):
        return None
    patterns = ["test_*", *parent.config.getini("dlpost_files")]
    if not any(map(file_path.match, patterns)) and not parent.session.isinitpath(file_path):
        return None
    from dlpost.pytest_items import ScriptFile

    return ScriptFile.from_parent(parent, path=file_path)
