"""Runs every entry of a .kyx archive, and prints its verdict, trust, method and time.

usage: python benchmarks/archive.py ARCHIVE.kyx [any option of `dlpost run`]
"""

from __future__ import annotations

import json
import statistics
import subprocess
import sys
from collections import Counter


def main(arguments: list[str]) -> int:
    if not arguments or arguments[0].startswith("-"):
        print(__doc__, file=sys.stderr)
        return 2
    command = [sys.executable, "-m", "dlpost", "run", "--json", *arguments]
    records = []
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        for line in process.stdout or ():
            records.append(record := json.loads(line))
            name = ascii(record["label"])[1:-1][-60:]
            verdict, trust, method = (
                record.get(key, "-") for key in ("verdict", "trust", "method")
            )
            print(
                f"{name:60}  {verdict:11}  {trust:11}  {record['seconds']:6.2f} s  {method}",
                flush=True,
            )
    proved = [record for record in records if record["verdict"] == "proved"]
    counts = Counter(record["verdict"] for record in records)
    print(f"\n{len(records)} entries: " + ", ".join(f"{n} {v}" for v, n in counts.most_common()))
    if proved:
        certified = sum(record["trust"] == "certificate" for record in proved)
        median = statistics.median(record["seconds"] for record in proved)
        print(f"proved by certificate alone: {certified}; median time of a proof: {median:.2f} s")
    return 2 if process.returncode == 2 else 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
