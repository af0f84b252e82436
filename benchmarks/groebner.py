"""Times `groebner` beside SymPy's, on the Katsura and cyclic systems.

For lex, SymPy gets the better of its two ways: directly, or in grevlex and then by `fglm`.
Neither time includes imports.
"""

from __future__ import annotations

import argparse
import json
import sys
import time
from functools import partial

from laws import Figures, median_run, run_dlpost
from measure import measured
from problems import cyclic, katsura

SYSTEMS = {f"katsura-{n}": katsura(n) for n in (3, 4, 5, 6)} | {
    f"cyclic-{n}": cyclic(n) for n in (4, 5)
}


def sympy_basis(name: str, order: str) -> Figures:
    import sympy

    polys = [sympy.sympify(text) for text in SYSTEMS[name]]
    symbols = sorted(set().union(*(poly.free_symbols for poly in polys)), key=str)
    began = time.perf_counter()
    basis = sympy.groebner(polys, *symbols, order="grevlex" if order == "fglm" else order)
    if order == "fglm":
        basis = basis.fglm("lex")
    return {"seconds": time.perf_counter() - began, "size": len(basis.exprs)}


def run_sympy(name: str, order: str, timeout: float) -> Figures:
    output, _ = measured([sys.executable, __file__, name, "--sympy", order], "", timeout)
    return json.loads(output or "{}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help=f"of {', '.join(SYSTEMS)}; all by default")
    parser.add_argument("--timeout", type=float, default=30)
    parser.add_argument("--no-baseline", action="store_true")
    parser.add_argument("--sympy", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - SYSTEMS.keys():
        parser.error(f"no system {unknown.pop()}; choose from {', '.join(SYSTEMS)}")
    if arguments.sympy:
        print(json.dumps(sympy_basis(arguments.names[0], arguments.sympy)))
        return
    print(
        "| System | Order | Size | dlpost s | MB | SymPy s | Ratio |\n|---|---|--:|--:|--:|--:|--:|"
    )
    for name in arguments.names or SYSTEMS:
        for order in ("grevlex", "lex"):
            script = f"groebner {' & '.join(f'{p} = 0' for p in SYSTEMS[name])} order {order}"
            ours = median_run(partial(run_dlpost, script), arguments.timeout)
            size = len(ours["ideal"]) if ours.get("ok") else "FAILED"
            cells = [name, order, size, f"{ours.get('seconds', 0):.3f}", f"{ours['megabytes']:.0f}"]
            if ours.get("ok") and not arguments.no_baseline:
                ways = (order, "fglm") if order == "lex" else (order,)
                runs = [
                    median_run(partial(run_sympy, name, way), arguments.timeout) for way in ways
                ]
                if any(run.get("size", size) != size for run in runs):
                    cells[2] = f"{size} DIFFERS"
                best = min(run.get("seconds", arguments.timeout) for run in runs)
                stopped = "" if any(runs) else "> "
                cells += [f"{stopped}{best:.3f}", f"{stopped}{best / ours['seconds']:.1f}"]
            print("| " + " | ".join(map(str, [*cells, "-", "-"][:7])) + " |", flush=True)


if __name__ == "__main__":
    main()
