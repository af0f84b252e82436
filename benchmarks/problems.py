"""Strongest-postcondition problems, written once and printed as `.dl` or as Singular input."""

from __future__ import annotations

import re
from dataclasses import dataclass
from random import Random
from string import ascii_lowercase


@dataclass(frozen=True)
class Problem:
    """All laws of degree <= `degree` in the terms `over` that hold from `pre` = 0 along `field`."""

    field: dict[str, str]
    pre: list[str]
    degree: int
    over: list[str] | None = None  # None: every variable

    @property
    def variables(self) -> list[str]:
        text = " ".join([*self.field, *self.field.values(), *self.pre])
        return list(dict.fromkeys(re.findall(r"[A-Za-z]\w*", text)))

    def as_dl(self) -> str:
        field = ", ".join(f"{x}' = {f}" for x, f in self.field.items())
        pre = " & ".join(f"{p} = 0" for p in self.pre) or "true"
        over = f" over {', '.join(self.over)}" if self.over else ""
        return f"post {pre} -> [{{{field}}}] degree {self.degree}{over}\n"


def generic(field: dict[str, str], degree: int) -> Problem:
    """Start anywhere: each variable x equals a constant x0."""
    return Problem(field, [f"{x} - {x}0" for x in field], degree)


def aircraft(count: int, degree: int) -> Problem:
    field: dict[str, str] = {}
    for k in ascii_lowercase[:count]:
        field |= {f"x{k}": f"d{k}", f"y{k}": f"e{k}", f"d{k}": f"-w{k}*e{k}", f"e{k}": f"w{k}*d{k}"}
    return generic(field, degree)


def springs(count: int, degree: int) -> Problem:
    """A chain of equal masses on a wall, released from rest."""
    field = {f"x{i}": f"v{i}" for i in range(1, count + 1)}
    for i in range(1, count + 1):
        left = f"x{i} - x{i - 1} - L" if i > 1 else "x1 - L"
        right = f"x{i + 1} - x{i} - L" if i < count else "0"
        field[f"v{i}"] = f"k*(({right}) - ({left}))"
    pre = [p for i in range(1, count + 1) for p in (f"x{i} - s{i}", f"v{i}")]
    return Problem(field, pre, degree)


def volterra(count: int, degree: int) -> Problem:
    """Cyclic Lotka-Volterra; three species give the paper's example."""
    x = [f"x{k}" for k in "abcdefgh"[:count]]
    return generic({v: f"{v}*({x[(i + 1) % count]} - {x[i - 1]})" for i, v in enumerate(x)}, degree)


def toda(count: int, degree: int) -> Problem:
    """Periodic Toda lattice in Flaschka's variables."""
    a, b = ([f"{s}{k}" for k in "abcdefgh"[:count]] for s in "pq")
    field = {a[i]: f"{a[i]}*({b[(i + 1) % count]} - {b[i]})" for i in range(count)}
    return generic(field | {b[i]: f"{a[i]} - {a[i - 1]}" for i in range(count)}, degree)


def kovalevskaya(degree: int) -> Problem:
    field = {"p": "q*r/2", "q": "-(p*r + c)/2", "r": "b"}
    return generic(field | {"a": "r*b - q*c", "b": "p*c - r*a", "c": "q*a - p*b"}, degree)


def airplane(degree: int, extra: tuple[str, ...] = ()) -> Problem:
    field = {
        "u": "X - g*s - q*w", "w": "Z + g*c + q*u", "x": "u*c + w*s", "z": "-u*s + w*c",
        "q": "M", "theta": "q", "c": "-q*s", "s": "q*c",
    }  # fmt: skip
    pre = ["theta", "s", "c - 1", *(f"{v} - {v}0" for v in "uwxzq")]
    return Problem(field, pre, degree, [*Problem(field, pre, degree).variables, *extra])


def network(species: int, kinetics: str = "mass action") -> dict[str, str]:
    """Proteins that bind and modify each other, with a conserved total for each protein.

    Modification is "saturating" or by "mass action"; "symbolic" leaves the rate constants open.
    """
    random, proteins = Random(species), max(2, species // 5)
    forms = [[f"s{i}", f"s{proteins + i}"] for i in range(proteins)]
    reactions: list[tuple[list[str], list[str], str]] = []
    for plain, modified in forms:
        enzyme = random.choice(random.choice(forms))
        limit = f"/({random.randint(1, 99)}/10 + {plain})" if kinetics == "saturating" else ""
        reactions += [
            ([plain], [modified], f"{enzyme}*{plain}{limit}"),
            ([modified], [plain], modified),
        ]
    for index in range(2 * proteins, species):
        first, second = random.sample(forms, 2)
        a, b, bound = random.choice(first), random.choice(second), f"s{index}"
        reactions += [([a, b], [bound], f"{a}*{b}"), ([bound], [a, random.choice(second)], bound)]
    field = {f"s{index}": "0" for index in range(species)}
    for number, (used, made, rate) in enumerate(reactions):
        constant = f"k{number}" if kinetics == "symbolic" else f"{random.randint(1, 999) / 100}"
        for sign, side in (("-", used), ("+", made)):
            for name in side:
                field[name] += f" {sign} {constant}*{rate}"
    return field


def katsura(n: int) -> list[str]:
    def u(i: int) -> str:
        return f"u{abs(i)}" if abs(i) <= n else "0"

    span = range(-n, n + 1)
    sums = [" + ".join(f"{u(i)}*{u(m - i)}" for i in span) + f" - {u(m)}" for m in range(n)]
    return [" + ".join(map(u, span)) + " - 1", *sums]


def cyclic(n: int) -> list[str]:
    x = [f"x{i % n}" for i in range(2 * n)]
    sums = [" + ".join("*".join(x[i : i + k]) for i in range(n)) for k in range(1, n)]
    return [*sums, "*".join(x[:n]) + " - 1"]


KEPLER = {
    "r": "vr", "theta": "omega", "vr": "-GM*u^2 + r*omega^2", "omega": "-2*vr*omega*u",
    "u": "-u^2*vr", "cs": "-omega*sn", "sn": "omega*cs", "dA": "-omega*r^2*u*vr + omega*r*vr",
}  # fmt: skip
PERIHELION = [
    "r^2*omega^2 - GM*u*(e + 1)", "dA - r^2*omega/2", "r - a*(1 - e)", "theta", "vr", "u*r - 1",
    "cs - 1", "sn", "a*b^2 - 1", "e - c^2", "(1 - e)*d^2 - 1", "GM*f^2 - 1",
]  # fmt: skip

PAPER = {
    "collision": aircraft(2, 2),
    "airplane": airplane(2, ("q*u", "q*w")),
    "kepler": Problem(KEPLER, PERIHELION, 4, ["GM", "a", "e", "r", "u", "dA"]),
    "volterra": volterra(3, 3),
    "springs": springs(2, 3),
}
SCALE = {
    "collision-2-deg3": aircraft(2, 3),
    "collision-6-deg2": aircraft(6, 2),
    "airplane-deg3": airplane(3),
    "springs-4-deg3": springs(4, 3),
    "volterra-5-deg5": volterra(5, 5),
    "toda-4-deg4": toda(4, 4),
    "kovalevskaya-deg4": kovalevskaya(4),
}
PROBLEMS = PAPER | SCALE
