"""Times `dlpost run` on orthants and boxes of growing size: reading, search and certificate check.

usage: python benchmarks/positivity.py [SIZE ...]
"""

from __future__ import annotations

import json
import re
import sys
import time

from measure import measured
from problems import network


def orthant(size: int, kinetics: str) -> str:
    field = network(size, kinetics)
    rates = dict.fromkeys(re.findall(r"k[0-9]+", " ".join(field.values())))
    signs = " & ".join(f"{x} >= 0" for x in field)
    system = ", ".join(f"{x}' = {rate}" for x, rate in field.items())
    return f"check {''.join(f'{k} > 0 & ' for k in rates)}{signs} -> [{{{system}}}] ({signs})"


def ladder(size: int) -> str:
    """Resistors and capacitors between two voltages. Each face needs arithmetic."""
    nodes = ["lo", *(f"v{i}" for i in range(size)), "hi"]
    rows = list(zip(nodes, nodes[1:], nodes[2:], strict=False))
    system = ", ".join(f"{b}' = ({a} - 2*{b} + {c})/(R*K)" for a, b, c in rows)
    box = " & ".join(f"lo <= {b} <= hi" for _, b, _ in rows)
    return f"check R > 0 & K > 0 & {box} -> [{{{system}}}] ({box})"


def main() -> None:
    print("| Claim | Variables | Verdict | Seconds | MB |\n|---|--:|---|--:|--:|")
    for size in map(int, sys.argv[1:] or (50, 500, 5000)):
        claims = {
            "Mass action with symbolic rates": orthant(size, "symbolic"),
            "Saturating rates": orthant(size, "saturating"),
            "A symbolic box for an RC ladder": ladder(size),
        }
        for name, claim in claims.items():
            command = [sys.executable, "-m", "dlpost", "run", "--json", "--timeout", "300", "-"]
            began = time.perf_counter()
            output, megabytes = measured(command, claim, 330)
            seconds = time.perf_counter() - began
            verdict = json.loads(output)["verdict"] if output else "no answer"
            print(
                f"| {name} | {size:,} | {verdict} | {seconds:.2f} | {megabytes:.0f} |", flush=True
            )


if __name__ == "__main__":
    main()
