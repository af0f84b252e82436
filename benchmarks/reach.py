"""Times reachable sets on affine automata and on large linear systems, with the kernel's check.

usage: python benchmarks/reach.py [--peer COMMAND] [--size N] [--timeout SECONDS]

COMMAND runs the same three automata in Hylaa, and takes NAME STEP LIMIT none|lgg. The automata are
those of ARCH-COMP's linear category: the platoon of Makhlouf and Kowalewski, with and without its
losses of communication, and SpaceEx's filtered oscillator.
"""

from __future__ import annotations

import argparse
import json
import random
import shlex
import sys
import tempfile
import time
from pathlib import Path

from measure import measured

GAINS = (
    (1.605, 4.868, -3.5754, -0.8198, 0.427, -0.045, -0.1942, 0.3626, -0.0946),
    (0.8718, 3.814, -0.0754, 1.1936, 3.6258, -3.2396, -0.595, 0.1294, -0.0796),
    (0.7132, 3.573, -0.0964, 0.8472, 3.2568, -0.0876, 1.2726, 3.072, -3.1356),
)
# For each automaton: its limit, and the peer's steps and kinds of model.
PEER = {
    "connected": ("42", [("0.1", "none"), ("0.01", "none")]),
    "platoon": ("42", [("0.1", "none"), ("0.01", "none")]),
    "oscillator": ("0.5", [("0.01", "none"), ("0.002", "lgg")]),
}


def platoon(is_switching: bool) -> str:
    names = [f"{kind}{car}" for car in (1, 2, 3) for kind in "eva"]

    def mode(is_connected: bool) -> str:
        rates = []
        for car, gains in enumerate(GAINS, 1):
            heard = [
                (g, x)
                for g, x in zip(gains, names, strict=True)
                if is_connected or car == 3 or x[1] == str(car)
            ]
            ahead = f"a{car - 1}" if car > 1 else "u"
            push = " + ".join(f"({gain})*{x}" for gain, x in heard)
            rates.append(f"e{car}' = v{car}, v{car}' = {ahead} - a{car}, a{car}' = {push}")
        domain = "t <= 20" + " & c <= 5" * is_switching
        return f"{{{', '.join(rates)}, t' = 1, c' = 1, u in [-9, 1] & {domain}}}"

    rest = " & ".join(f"{x} = 0" for x in (*names, "t", "c"))
    loop = f"{{?m = 1; {mode(True)} ++ ?m = 2; {mode(False)} ++ ?c = 5; c := 0; m := 3 - m}}*"
    safe = "e1 >= -42 & e2 >= -42 & e3 >= -42"
    return f"m = 1 & {rest} -> [{loop if is_switching else mode(True)}] ({safe})"


def oscillator() -> str:
    side, lags = "0.714286*x + y", "f' = 5*(x - f), g' = 5*(f - g), h' = 5*(g - h), z' = 5*(h - z)"
    up, down = (f"x' = -2*x + ({1.4 * s}), y' = -y - ({0.7 * s}), {lags}" for s in (1, -1))
    modes = [f"{up} & x <= 0 & {side} >= 0", f"{down} & x <= 0 & {side} <= 0"]
    modes += [f"{up} & x >= 0 & {side} >= 0", f"{down} & x >= 0 & {side} <= 0"]
    jumps = [(3, side, 4), (4, "x", 2), (2, side, 1), (1, "x", 3)]
    branches = [f"?m = {n}; {{{system}}}" for n, system in enumerate(modes, 1)]
    branches += [f"?m = {source} & {guard} = 0; m := {target}" for source, guard, target in jumps]
    start = "m = 3 & 0.2 <= x <= 0.3 & -0.1 <= y <= 0.1 & f = 0 & g = 0 & h = 0 & z = 0"
    return f"{start} -> [{{{' ++ '.join(branches)}}}*] y <= 0.5"


def large(n: int) -> dict[str, str]:
    def claim(rates: list[str], start: str, inputs: str, post: str) -> str:
        return f"{start} & t = 0 -> [{{{', '.join(rates)}, t' = 1, {inputs} & t <= 20}}] {post}"

    def bend(i: int, count: int, left: str) -> str:
        return f"{f'x{i - 1}' if i > 1 else left} - 2*x{i} + {f'x{i + 1}' if i < count else 0}"

    half, every, dice = n // 2, range(1, n + 1), random.Random(0)
    masses = range(1, half + 1)
    springs = [f"x{i}' = v{i}, v{i}' = 4*({bend(i, half, 'u/4')}) - 0.2*v{i}" for i in masses]
    heat = [f"x{i}' = {n * n}*({bend(i, n, 'u')})" for i in every]
    turns = {(i, j): dice.gauss(0, 4 / n**0.5) for i in every for j in every if i < j}
    turns |= {(j, i): -value for (i, j), value in turns.items()} | {(i, i): -0.5 for i in every}
    rows = (" + ".join(f"({turns[i, j]:.3f})*x{j}" for j in every) for i in every)
    dense = [f"x{i}' = {row} + ({dice.gauss(0, 1):.2f})*u" for i, row in enumerate(rows, 1)]
    near, warm = (
        " & ".join(f"{low} <= x{i} <= {low + 0.1:.1f}" for i in every) for low in (0.9, 0)
    )
    still = " & ".join(f"-0.01 <= x{i} <= 0.01 & v{i} = 0" for i in masses)
    return {
        f"springs, {n}": claim(springs, still, "u in [-1, 1]", f"x{half // 2} <= 0.6"),
        f"a stiff rod, {n}": claim(heat, warm, "u in [0.8, 1]", f"x{half} <= 0.53"),
        f"dense, {n}": claim(dense, near, "u in [-1, 1]", "x1 <= 1.5"),
    }


def ours(claim: str, timeout: float) -> str:
    with tempfile.TemporaryDirectory() as folder:
        options = ["--json", "--certified", "--timeout", str(timeout), "--certificates", folder]
        output, peak = measured(
            [sys.executable, "-m", "dlpost", "run", *options, "-"], f"check {claim}", 2 * timeout
        )
        size = sum(path.stat().st_size for path in Path(folder).iterdir())
    record = json.loads((output or '{"verdict": "stopped", "seconds": 0}').splitlines()[0])
    cost = f"{record['seconds']:.2f} s, {peak:.0f} MB"
    return f"{record['verdict']} in {cost}, certificate {size / 1e3:.0f} kB"


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--peer")
    parser.add_argument("--size", type=int, default=50)
    parser.add_argument("--timeout", type=float, default=60)
    options = parser.parse_args()
    claims = {"connected": platoon(False), "platoon": platoon(True), "oscillator": oscillator()}
    for name, claim in (claims | large(options.size)).items():
        print(f"{name}: {ours(claim, options.timeout)}", flush=True)
        limit, settings = PEER.get(name, ("", []))
        for step, kind in settings if options.peer else ():
            began = time.monotonic()
            command = [*shlex.split(options.peer), name, step, limit, kind]
            output, peak = measured(command, "", options.timeout)
            said = output.strip() if output else f"stopped at {time.monotonic() - began:.0f} s"
            print(f"  peer, step {step}, {kind}: {said}, {peak:.0f} MB", flush=True)


if __name__ == "__main__":
    main()
