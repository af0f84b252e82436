"""Prints claims about systems of any size, as a script for `dlpost run`.

usage: python benchmarks/dimension.py [SIZE...] > many.dl
"""

from __future__ import annotations

import sys
from collections.abc import Callable


def claims(n: int) -> dict[str, str]:
    def each(text: Callable[[int], str], joint: str = " & ", count: int = n) -> str:
        return joint.join(text(i) for i in range(1, count + 1))

    def x(i: int, count: int = n) -> str:
        return f"x{i}" if 1 <= i <= count else "0"

    def system(rate: Callable[[int], str], domain: str = "") -> str:
        equations = each(lambda i: f"x{i}' = {rate(i)}", ", ")
        return "[{" + equations + (domain and f" & {domain}") + "}]"

    def box(low: float, high: float) -> str:
        return each(lambda i: f"{low} <= x{i} <= {high}")

    def power(k: int, centre: float = 0) -> str:
        return each(lambda i: f"(x{i} - {centre})^{k}", " + ")

    def spring(i: int) -> str:
        pull = f"k*({x(i - 1, half)} - 2*x{i} + {x(i + 1, half)})"
        return f"x{i}' = v{i}, v{i}' = ({pull} - c*v{i})/m"

    half = n // 2
    heat = system(lambda i: f"{x(i - 1)} - 2.5*x{i} + {x(i + 1)}")
    ring = system(lambda i: f"-x{i} + x{i % n + 1}^2/4 - x{(i + 1) % n + 1}/5", box(-2, 2))
    cubic = system(lambda i: f"{x(i + 1)} - {x(i - 1)} - x{i}^3")
    drift = system(lambda i: "1 + x2^2 - x1" if i == 1 else f"x{i - 1}*x{i % n + 1} - x{i}")
    products = system(lambda i: f"-x{i} + x{3 * i % n + 1}*x{(7 * i + 2) % n + 1}/3")
    lags = system(lambda i: f"k{i}*({x(i - 1) if i > 1 else 'u'} - x{i})")
    rest = each(lambda i: f"x{i} = {'A' if i == 1 else 0} & v{i} = 0", count=half)
    springs = "[{" + each(spring, ", ", half) + "}]"
    return {
        "heat from a ball": f"{power(2)} <= 1 -> {heat} x2 <= 1.5",
        "heat from a quartic": f"{power(4)} <= 1 -> {heat} x2 <= {n}",
        "a ring in a box": f"{box(0.5, 1)} -> {ring} !({box(-2, -1.5)})",
        "a ring and a far ball": f"{power(2, 0.5)} <= 0.25 -> {ring} {power(2, -1.8)} > 0.04",
        "products from a ball": f"{power(2)} <= 0.25 -> {products} x1 <= 1",
        "cubic losses": f"{box(-0.1, 0.1)} -> {cubic} x1 + x2 <= 1",
        "an unbounded corner": f"{box(1, 2)} -> {drift} !(x1*x3 >= 1 & x1 <= 0)",
        "a start of degree six": f"{power(6, 2)} <= 1 -> {drift} x1 + x3^2 >= 0.5",
        "lags": f"u > 0 & {each(lambda i: f'k{i} > 0 & x{i} = 0')} -> {lags} x{n} <= u",
        "springs": f"m > 0 & k > 0 & c > 0 & A > 0 & {rest} -> {springs} m*v2^2 <= 2*k*A^2",
        "springs with numbers": f"m = 2 & k = 3 & c = 0.1 & A = 1 & {rest} -> {springs} x2 <= 2",
    }


if __name__ == "__main__":
    for size in map(int, sys.argv[1:] or (10, 20, 30)):
        for name, claim in claims(size).items():
            print(f'check "{name}, {size}" {claim}')
