"""Compares two versions of dlpost entry by entry: verdict, trust and time.

usage: python benchmarks/compare.py OLD NEW [FILE... and any option of `dlpost run`]

OLD and NEW are each a commit, a folder with a checkout (`.` is the working tree), or a file of
records from `dlpost run --json`. The exit status is 1 if an entry was lost, or changed its verdict.
"""

from __future__ import annotations

import argparse
import io
import json
import os
import statistics
import subprocess
import sys
import tarfile
import tempfile
from collections import Counter
from pathlib import Path, PurePath
from typing import Any

ROOT = Path(__file__).parents[1]
Record = dict[str, Any]
# The file's name, the label or line, and how many entries before it share both.
Key = tuple[str, str, int]
# A time has changed if it differs by this factor, and by this many seconds.
FACTOR, SECONDS = 1.5, 0.2


def output_of(version: str, arguments: list[str]) -> str:
    path = Path(version)
    if path.is_file():
        return path.read_text(encoding="utf-8")
    if (path / "dlpost").is_dir():
        return run(path.resolve(), arguments)
    archive = subprocess.run(["git", "-C", ROOT, "archive", version, "--"], capture_output=True)
    if archive.returncode:
        sys.exit(f"{version} is not a commit, a checkout or a file of records")
    with tempfile.TemporaryDirectory() as folder:
        with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
            files.extraction_filter = getattr(tarfile, "data_filter", None)
            files.extractall(folder)
        return run(Path(folder), arguments)


def run(checkout: Path, arguments: list[str]) -> str:
    if not arguments:
        sys.exit("name the files to run")
    done = subprocess.run(
        [sys.executable, "-P", "-m", "dlpost", "run", "--json", *arguments],
        env=os.environ | {"PYTHONPATH": str(checkout)},
        stdout=subprocess.PIPE,
        encoding="utf-8",
    )
    if not done.stdout:
        sys.exit(f"dlpost gave no result, and exit status {done.returncode}")
    return done.stdout


def keyed(output: str) -> dict[Key, Record]:
    seen: Counter[tuple[str, str]] = Counter()
    records = {}
    for record in (json.loads(line) for line in output.splitlines() if line.strip()):
        name = (PurePath(record["file"]).name, record.get("label") or f"line {record['line']}")
        records[*name, seen[name]] = record
        seen[name] += 1
    return records


def is_settled(record: Record) -> bool:
    return record["verdict"] not in ("unknown", "unsupported")


def strength(record: Record) -> tuple[bool, bool, bool, bool]:
    certified = record.get("trust") == "certificate"
    return is_settled(record), record["ok"], certified, bool(record.get("complete"))


def change(old: Record, new: Record) -> str:
    if is_settled(old) and is_settled(new) and old["verdict"] != new["verdict"]:
        return "CONTRADICTS"
    if any(was > now for was, now in zip(strength(old), strength(new), strict=True)):
        return "lost"
    if strength(old) != strength(new):
        return "gained"
    fast, slow = sorted((old["seconds"], new["seconds"]))
    if is_settled(old) and slow > max(FACTOR * fast, fast + SECONDS):
        return "slower" if new["seconds"] == slow else "faster"
    return ""


def cells(record: Record) -> str:
    return f"{record['verdict']:11} {record.get('trust') or '-':11} {record['seconds']:6.2f} s"


def summary(records: list[Record]) -> str:
    counts = Counter(f"{r['verdict']} ({r.get('trust') or 'no trust'})" for r in records)
    return ", ".join(f"{n} {kind.removesuffix(' (no trust)')}" for kind, n in counts.most_common())


def report(old: dict[Key, Record], new: dict[Key, Record], changes_only: bool) -> int:
    changes = {key: change(old[key], new[key]) for key in new if key in old}
    if not changes:
        sys.exit("the two sides have no entry in common")
    names = {key: ascii(f"{key[0]}: {key[1]}")[1:-1] for key in changes}
    for key, kind in changes.items():
        if kind or not changes_only:
            print(f"{names[key][-48:]:48}  {cells(old[key])}  ->  {cells(new[key])}  {kind}")
    shared = len(changes)
    print(f"\n{shared} entries; {len(old) - shared} only in OLD, {len(new) - shared} only in NEW")
    settled = [key for key in changes if is_settled(old[key]) and is_settled(new[key])]
    for side, records in (("OLD", old), ("NEW", new)):
        print(f"{side}: {summary([records[key] for key in changes])}")
        if times := [records[key]["seconds"] for key in settled]:
            median, total = statistics.median(times), sum(times)
            print(
                f"     the {len(times)} that both settle: median {median:.3f} s, sum {total:.1f} s"
            )
    if settled:
        ratios = (new[key]["seconds"] / max(old[key]["seconds"], 1e-4) for key in settled)
        print(f"median of NEW time / OLD time: {statistics.median(ratios):.2f}")
    counts = Counter(changes.values())
    print(f"{counts['slower']} slower, {counts['faster']} faster")
    for kind in ("CONTRADICTS", "lost", "gained"):
        if listed := [names[key] for key in changes if changes[key] == kind]:
            print(f"{kind} ({len(listed)}):", *listed, sep="\n  ")
    return 1 if counts["CONTRADICTS"] or counts["lost"] else 0


def main() -> int:
    parser = argparse.ArgumentParser(
        usage=argparse.SUPPRESS,
        description=__doc__,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    parser.add_argument("old", metavar="OLD")
    parser.add_argument("new", metavar="NEW")
    parser.add_argument("--changes", action="store_true", help="list only entries that changed")
    parser.add_argument("--save", type=Path, metavar="FILE", help="store the records of NEW")
    options, arguments = parser.parse_known_args()
    old, new = output_of(options.old, arguments), output_of(options.new, arguments)
    if options.save:
        options.save.write_text(new, encoding="utf-8")
    return report(keyed(old), keyed(new), options.changes)


if __name__ == "__main__":
    sys.exit(main())
