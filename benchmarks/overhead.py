"""Times whole processes: start-up, and large ordinary inputs. Other checkouts run in turns."""

from __future__ import annotations

import argparse
import os
import statistics
import subprocess
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

ROOT = Path(__file__).resolve().parents[1]
RUN = ("-m", "dlpost", "run", "-")


def long_sum(size: int) -> str:
    terms = " + ".join(f"{i + 1}*x^{i % 100}*y^{i // 100}" for i in range(size))
    return f"lie [{{x' = y}}] {terms}"


def queries(size: int) -> str:
    return "".join(f"check x = {i} -> [{{x' = x - {i}}}] x = {i}\n" for i in range(size))


# The interpreter's arguments, its input, and how many times it runs in a round.
CASES = {
    "`dlpost run examples/running.dl`": (RUN, (ROOT / "examples/running.dl").read_text(), 7),
    '`python -c "import sympy"`': (("-c", "import sympy"), "", 3),
    "A sum of 1,000 terms": (RUN, long_sum(1_000), 1),
    "A sum of 10,000 terms": (RUN, long_sum(10_000), 1),
    "A script of 2,000 queries": (RUN, queries(2_000), 1),
}


def seconds(checkout: Path, arguments: tuple[str, ...], text: str, folder: str) -> list[float]:
    """On the clock, and of the processor with the workers' included."""
    # Bytecode is cached, as it is once installed. An old worker ignores the working directory.
    own = {"PYTHONPATH": str(checkout), "PYTHONPYCACHEPREFIX": folder}
    own |= {"PYTHONDONTWRITEBYTECODE": "", "PYTHONUNBUFFERED": ""}
    began, before = time.perf_counter(), sum(os.times()[2:4])
    subprocess.run(
        [sys.executable, *arguments],
        input=text.encode(),
        stdout=subprocess.DEVNULL,
        check=True,
        cwd=folder,
        env=os.environ | own,
    )
    return [time.perf_counter() - began, sum(os.times()[2:4]) - before]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("others", nargs="*", type=Path, metavar="CHECKOUT")
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--only", default="", help="the rows whose name holds this text")
    options = parser.parse_args()
    checkouts = [ROOT, *(path.resolve() for path in options.others)]
    for path in (path for path in checkouts if not (path / "dlpost").is_dir()):
        parser.error(f"{path} is not a checkout of dlpost")
    print("| Process |", *(f"{path.name}: seconds | CPU |" for path in checkouts))
    print("|---|" + "--:|--:|" * len(checkouts))
    with TemporaryDirectory() as folder:
        for name, (arguments, text, count) in CASES.items():
            if options.only not in name:
                continue
            for path in checkouts:
                seconds(path, arguments, text if count > 1 else text.partition("\n")[0], folder)
            rounds = [
                [part for path in checkouts for part in seconds(path, arguments, text, folder)]
                for _ in range(count * options.rounds)
            ]
            medians = map(statistics.median, zip(*rounds, strict=True))
            print(f"| {name} |", *(f"{median:.2f} |" for median in medians), flush=True)


if __name__ == "__main__":
    main()
