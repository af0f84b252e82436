"""Turns each method off in turn, and prints what is then lost or much slower.

usage: python benchmarks/ablation.py [--levels] [--only TEXT] [--trace FILE] FILE...

One pass records which methods add steps to each proof. Only those claims are run again, quickest
first, until a method has lost enough. Hints are ignored, and times are CPU seconds.
"""

from __future__ import annotations

import argparse
import json
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from types import SimpleNamespace

from dlpost import budget
from dlpost.kernel.faces.evidence import Polyhedron
from dlpost.logic.assertion import Assertion
from dlpost.logic.query import Check, Query
from dlpost.outcome import Options
from dlpost.prove import engine
from dlpost.prove.methods import search
from dlpost.prove.methods.polyhedra import query as polyhedra
from dlpost.prove.workbench import Workbench
from dlpost.syntax.script import Script
from dlpost.syntax.source import Source


@dataclass
class Run:
    result: str
    seconds: float
    # Each level that added a step, as "name @ cost".
    used: list[str]


class Switchboard:
    """Stands between the goals and the methods."""

    def __init__(self) -> None:
        self._is_off: Callable[[str], bool] = lambda level: False
        self._used: set[str] = set()
        self._pursue, self._polyhedron = search.pursue, polyhedra.polyhedron
        for module in list(sys.modules.values()):
            if module.__name__.startswith("dlpost.") and hasattr(module, "pursue"):
                vars(module)["pursue"] = self.pursue
        vars(polyhedra)["polyhedron"] = self.polyhedron
        vars(budget)["time"] = SimpleNamespace(monotonic=time.process_time)

    def pursue(self, at: search.Search, methods: Sequence[search.Method], **how: float) -> None:
        for method in methods:
            if not self._is_off(level := f"{method.name} @ {method.cost:g}"):
                before = len(at.steps)
                self._pursue(at, [method], **how)
                self._used |= {level} if len(at.steps) > before else set()

    def polyhedron(
        self, assertion: Assertion, bench: Workbench, by_signs: bool
    ) -> Polyhedron | None:
        proof = not self._is_off("polyhedra") and self._polyhedron(assertion, bench, by_signs)
        self._used |= {"polyhedra"} if proof else set()
        return proof or None

    def run(self, query: Query, limit: float, off: Sequence[str] = ()) -> Run:
        self._is_off = lambda level: level in off or level.split(" @ ")[0] in off
        self._used, began = set(), time.process_time()
        outcome = engine.answer(query, Options(timeout=limit, hints=False))
        result = f"{outcome.verdict} {outcome.trust}"
        return Run(result, time.process_time() - began, sorted(self._used))


def claims(paths: Sequence[Path]) -> Iterator[tuple[str, Query]]:
    for path in paths:
        (script := Script()).add(
            Source(path.read_text(), str(path)), is_archive=path.suffix == ".kyx"
        )
        for item in script.items:
            if item.gives:  # what follows may need its answer
                break
            if isinstance((query := item.read()[0]).task, Check):
                yield f"{path.name}:{item.line}", query


def ablate(
    board: Switchboard, off: str, queries: dict[str, Query], runs: dict[str, Run], enough: int
) -> str:
    """`off` is a method or a level, or several joined by `+`."""
    names = off.split("+")
    users = [
        key
        for key, run in sorted(runs.items(), key=lambda pair: pair[1].seconds)
        if run.result.startswith("proved")
        and any(level in names or level.split(" @ ")[0] in names for level in run.used)
    ]
    lost, slower = list[str](), list[str]()
    for key in users:
        if len(lost) + len(slower) // 2 >= enough:
            break
        before = runs[key]
        after = board.run(queries[key], 5 + 2 * before.seconds, names)
        if after.result not in (before.result, "proved certificate"):
            lost.append(key)
        elif after.seconds > 2 * before.seconds + 0.5:
            slower.append(f"{key} ({before.seconds:.1f} to {after.seconds:.1f} s)")
    return f"| {off} | {len(users)} | {', '.join(lost)} | {', '.join(slower)} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="+", type=Path)
    parser.add_argument("--levels", action="store_true", help="each level of effort by itself")
    parser.add_argument("--only", action="append", help="a method or level; join several by +")
    parser.add_argument("--trace", type=Path, help="keeps the first pass for another run")
    parser.add_argument("--enough", type=int, default=2, help="losses after which to stop")
    parser.add_argument("--timeout", type=float, default=20)
    given = parser.parse_args()
    sys.setrecursionlimit(10_000)
    board, queries = Switchboard(), dict(claims(given.files))
    kept = json.loads(given.trace.read_text()) if given.trace and given.trace.exists() else {}
    runs = {key: Run(**run) for key, run in kept.items() if key in queries}
    for key in (key for key in queries if key not in runs):
        runs[key] = board.run(queries[key], given.timeout)
        if given.trace:
            given.trace.write_text(json.dumps(kept := kept | {key: asdict(runs[key])}))

    from dlpost.prove.methods.catalogue import every_method

    listed = (f"{m.name} @ {m.cost:g}" if given.levels else m.name for m in every_method())
    print("| Without | Adds steps to | Lost | Much slower |\n|---|---|---|---|")
    for off in given.only or ["polyhedra", *dict.fromkeys(listed)]:
        print(ablate(board, off, queries, runs, given.enough), flush=True)


if __name__ == "__main__":
    main()
