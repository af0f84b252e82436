"""Times dlpost beside the paper's algorithm in Singular, one problem at a time.

Neither time includes the start of the process or its imports; dlpost's includes its certificate
check. Without Singular, or with --no-baseline, only dlpost runs. Several of Singular's runs take
minutes: --cap and --enough cut them short.
"""

from __future__ import annotations

import argparse
import json
import shutil
import sys
from collections.abc import Callable
from functools import partial
from typing import Any

import baseline
from measure import measured
from problems import KEPLER, PERIHELION, PROBLEMS, aircraft, springs

Figures = dict[str, Any]
ELLIPSE = "r*(1 + e*cs) - a*(1 - e^2)"
# A run that is stopped has spent up to this many seconds on Singular's start.
STARTING = 0.5
# dlpost imports a statement's modules at its first use, so a trivial one goes ahead.
IMPORTS = {
    "post": "post [{x' = 1}] degree 0",
    "pre": "pre [{x' = 0}] x = 0",
    "check": "check x = 0 -> [{x' = 0}] x = 0",
    "groebner": "groebner x = 0",
}
FAMILIES = {
    **{f"springs-{count}-deg3": springs(count, 3) for count in (3, 5)},
    **{f"aircraft-{count}-deg2": aircraft(count, 2) for count in (2, 5, 10, 20)},
}


def cases() -> dict[str, tuple[str, Callable[[float], Figures] | None]]:
    newton = "{" + ", ".join(f"{x}' = {rate}" for x, rate in KEPLER.items()) + "}"
    perihelion = " & ".join(f"{poly} = 0" for poly in PERIHELION)
    posts = {n: (p.as_dl(), partial(baseline.run, p)) for n, p in (PROBLEMS | FAMILIES).items()}
    return posts | {
        "kepler-pre": (f"pre [{newton}] {ELLIPSE} = 0", partial(baseline.run_pre, KEPLER, ELLIPSE)),
        "kepler-check": (f"check {perihelion} -> [{newton}] {ELLIPSE} = 0", None),
    }


def run_dlpost(script: str, timeout: float) -> Figures:
    command = [sys.executable, "-m", "dlpost", "run", "-", "--json", "--timeout", str(timeout)]
    output, megabytes = measured(command, f"{IMPORTS[script.split()[0]]}\n{script}", timeout + 30)
    records = (output or "").splitlines()
    return json.loads(records[1] if len(records) > 1 else "{}") | {"megabytes": megabytes}


def median_run(run: Callable[[float], Figures], timeout: float) -> Figures:
    """Short runs are noisy, so take the middle one of five."""
    runs = [run(timeout)]
    if (runs[0].get("seconds") or timeout + 2) < 2:
        runs += [run(timeout) for _ in range(4)]
        return sorted(runs, key=lambda figures: figures.get("seconds") or timeout)[2]
    return runs[0]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help="problems to run; all by default")
    parser.add_argument("--timeout", type=float, default=200)
    parser.add_argument("--cap", type=float, help="stop Singular after this many seconds")
    parser.add_argument("--enough", type=float, help="stop Singular at this ratio, such as 100")
    parser.add_argument("--no-baseline", action="store_true")
    arguments, known = parser.parse_args(), cases()
    if unknown := set(arguments.names) - known.keys():
        parser.error(f"no problem {unknown.pop()}; choose from {', '.join(known)}")
    compare = shutil.which("Singular") and not arguments.no_baseline
    print("| Problem | Dimension | Complete | dlpost s | MB | Singular s | MB | Ratio |")
    print("|---|--:|---|--:|--:|--:|--:|--:|")
    for name in arguments.names or known:
        script, peer = known[name]
        ours = median_run(partial(run_dlpost, script), arguments.timeout)
        complete = {True: "yes", False: "no", None: "-"}[ours.get("complete")]
        cells = [name, ours.get("dimension", "-"), complete if ours.get("ok") else "FAILED"]
        cells += [f"{ours.get('seconds', 0):.3f}", f"{ours['megabytes']:.0f}"]
        if compare and peer and ours.get("ok"):
            cap = arguments.cap or arguments.timeout
            if arguments.enough:
                cap = min(cap, max(arguments.enough * ours["seconds"], 1) + STARTING)
            theirs = median_run(peer, cap)
            if theirs.get("dimension") not in (None, ours.get("dimension")):
                cells[1] = f"{cells[1]} DIFFERS from {theirs['dimension']}"
            stopped = "> " if theirs["seconds"] is None else ""
            seconds = cap - STARTING if stopped else theirs["seconds"]
            cells += [f"{stopped}{seconds:.3f}".removesuffix(".000"), f"{theirs['megabytes']:.0f}"]
            cells.append(f"{stopped}{seconds / ours['seconds']:.1f}")
        print("| " + " | ".join(map(str, [*cells, "-", "-", "-"][:8])) + " |", flush=True)


if __name__ == "__main__":
    main()
