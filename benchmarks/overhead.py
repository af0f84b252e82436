"""Times whole processes: the running example beside `import sympy`, and large ordinary inputs."""

from __future__ import annotations

import statistics
import subprocess
import sys
import time
from pathlib import Path

DLPOST = [sys.executable, "-m", "dlpost", "run"]


def seconds(command: list[str], text: str = "") -> float:
    began = time.perf_counter()
    subprocess.run(command, input=text, text=True, stdout=subprocess.DEVNULL, check=True)
    return time.perf_counter() - began


def main() -> None:
    example = Path(__file__).parents[1] / "examples" / "running.dl"
    commands = {
        "dlpost run examples/running.dl": [*DLPOST, str(example)],
        'python -c "import sympy"': [sys.executable, "-c", "import sympy"],
    }
    rounds = [{name: seconds(command) for name, command in commands.items()} for _ in range(21)]
    print("| Process | Seconds |\n|---|--:|")
    for name in commands:
        print(f"| `{name}` | {statistics.median(times[name] for times in rounds):.2f} |")
    for size in (1_000, 10_000):
        terms = " + ".join(f"{i + 1}*x^{i % 100}*y^{i // 100}" for i in range(size))
        script = f"lie [{{x' = y}}] {terms}"
        print(f"| A sum of {size:,} terms | {seconds([*DLPOST, '-'], script):.2f} |")
    for size in (1_000, 10_000):
        script = "".join(f"check x = {i} -> [{{x' = x - {i}}}] x = {i}\n" for i in range(size))
        print(f"| A script of {size:,} queries | {seconds([*DLPOST, '-'], script):.2f} |")


if __name__ == "__main__":
    main()
