"""Times conservation laws of reaction networks: generated ones, and SBML files given by path.

For a file, libroadrunner's time to load it and give its conservation matrix stands beside
dlpost's to read it, find the laws and check their certificate. Neither includes imports.
"""

from __future__ import annotations

import argparse
import gc
import importlib.util
import json
import sys
import time
from pathlib import Path
from typing import Any

from measure import measured
from problems import network

GENERATED = {
    **{f"laws-{n}-deg1": ("laws", n, 1, "mass action") for n in (70, 260, 710, 1700)},
    **{f"laws-{n}-deg1-saturating": ("laws", n, 1, "saturating") for n in (70, 260, 710)},
    "laws-260-deg1-symbolic": ("laws", 260, 1, "symbolic"),
    "laws-70-deg2": ("laws", 70, 2, "mass action"),
    "laws-70-deg2-saturating": ("laws", 70, 2, "saturating"),
    "laws-70-deg2-symbolic": ("laws", 70, 2, "symbolic"),
    **{f"post-{n}-deg1": ("post", n, 1, "mass action") for n in (70, 260)},
    "post-70-deg2": ("post", 70, 2, "mass action"),
    "post-70-deg2-from-a-point": ("post from a point", 70, 2, "mass action"),
}


def statement(kind: str, species: int, degree: int, kinetics: str) -> str:
    field = network(species, kinetics)
    system = "{" + ", ".join(f"{x}' = {rate}" for x, rate in field.items()) + "}"
    if kind == "post from a point":
        start = " & ".join(f"{x} = {1 + index % 7}" for index, x in enumerate(field))
        return f"post {start} -> [{system}] degree {degree}"
    return f"{kind} [{system}] degree {degree}"


def dlpost_laws(text: str, timeout: float) -> dict[str, Any]:
    importlib.import_module("dlpost.syntax.sbml")
    from dlpost.outcome import Options
    from dlpost.prove.engine import answer
    from dlpost.syntax.script import Script
    from dlpost.syntax.source import Source

    def read(source: str) -> Any:
        (script := Script()).add(Source(source, "network.dl"), is_archive=False)
        return script.items[-1].read()[0]

    answer(read("post [{x' = 1}] degree 0"), Options())
    answer(read("laws [{x' = 1}] degree 0"), Options())
    # As in a worker of `dlpost run`.
    gc.freeze()
    gc.set_threshold(200_000, 20, 100)
    began = time.perf_counter()
    query = read(text)
    outcome = answer(query, Options(timeout=timeout))
    seconds = time.perf_counter() - began
    system = getattr(query.task, "system", None) or getattr(query.task, "program", None)
    return {
        "species": len(system.equations) if system else None,
        "dimension": None if outcome.laws is None else len(outcome.laws),
        "complete": outcome.complete,
        "seconds": seconds,
    }


def roadrunner_laws(path: str) -> dict[str, Any]:
    import roadrunner

    roadrunner.Config.setValue(roadrunner.Config.LOADSBMLOPTIONS_CONSERVED_MOIETIES, True)
    began = time.perf_counter()
    matrix = roadrunner.RoadRunner(path).getConservationMatrix()
    return {"seconds": time.perf_counter() - began, "dimension": len(matrix)}


def in_a_process(tool: str, text: str, timeout: float) -> dict[str, Any]:
    command = [sys.executable, __file__, "--tool", tool, "--timeout", str(timeout)]
    output, megabytes = measured(command, text, timeout + 30)
    return json.loads(output.splitlines()[-1] if output else "{}") | {"megabytes": megabytes}


def row(name: str, text: str, path: str | None, timeout: float) -> list[object]:
    ours = in_a_process("dlpost", text, timeout)
    if ours.get("dimension") is None:
        return [
            name,
            ours.get("species") or "-",
            "no answer" if ours.get("species") else "not read",
        ]
    cells = [name, ours["species"], ours["dimension"], "yes" if ours["complete"] else "no"]
    cells += [f"{ours['seconds']:.3f}", f"{ours['megabytes']:.0f}"]
    if path and "seconds" in (theirs := in_a_process("roadrunner", path, timeout)):
        ratio = theirs["seconds"] / ours["seconds"]
        cells += [theirs["dimension"], f"{theirs['seconds']:.3f}", f"{ratio:.1f}"]
    return cells


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "names", nargs="*", help="SBML files or generated networks; by default the latter"
    )
    parser.add_argument("--timeout", type=float, default=60)
    parser.add_argument("--no-baseline", action="store_true")
    parser.add_argument("--tool", choices=["dlpost", "roadrunner"], help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.tool:
        text, is_ours = sys.stdin.read(), arguments.tool == "dlpost"
        print(
            json.dumps(dlpost_laws(text, arguments.timeout) if is_ours else roadrunner_laws(text))
        )
        return
    for name in arguments.names:
        if name not in GENERATED and not Path(name).is_file():
            parser.error(f"{name} is no file; the generated networks are {', '.join(GENERATED)}")
    compare = importlib.util.find_spec("roadrunner") and not arguments.no_baseline
    print("| Network | Variables | Laws | Complete | dlpost s | MB | libroadrunner | s | Ratio |")
    print("|---|--:|--:|---|--:|--:|--:|--:|--:|")
    for name in arguments.names or GENERATED:
        if name in GENERATED:
            cells = row(name, statement(*GENERATED[name]), None, arguments.timeout)
        else:
            text = f'include "{Path(name).resolve().as_posix()}"\nlaws [Model] degree 1'
            cells = row(Path(name).stem, text, name if compare else None, arguments.timeout)
        print("| " + " | ".join(map(str, [*cells, *"-" * 9][:9])) + " |", flush=True)


if __name__ == "__main__":
    main()
