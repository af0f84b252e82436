"""The one table of functions. The kernel takes what a row says as true."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, Literal, TypeAlias, get_args

from dlpost.logic.record import record

Primitive: TypeAlias = Literal[
    "sin", "cos", "atan", "tanh", "exp", "log", "abs", "min", "max", "pi"
]
# What a claim can call. The translation writes three in the others, and `switches.py` has `sign`.
Function: TypeAlias = Literal[Primitive, "tan", "ln", "sqrt", "sign"]
# What a symbol of a ring can be.
Kind: TypeAlias = Literal[Primitive, "variable", "old", "inverse", "root", "power"]


@record
class Row:
    """Of several arguments, all but `arity` and `partials` speak of the first."""

    arity: int = 1
    # Where the argument has this relation to zero there is a value; with None, everywhere.
    needs: Literal["!=", ">=", ">"] | None = None
    # The possible signs at a negative argument, at zero and at a positive one. `?` is no value.
    signs: str = "-0+ -0+ -0+"
    # From `of(kind, argument)`, the function's own symbol and its arguments.
    partials: Callable[..., list[Any]] | None = None
    # The one rational argument with a rational value, and that value.
    exact: tuple[int, int] | None = None
    # Degrees at which the Taylor remainder about that argument has the sign of its first term, and
    # is worth stating. So it has at all higher ones.
    remainders: tuple[int, ...] = ()
    odd: bool = False
    # Strictly, wherever it has a value.
    increasing: bool = False
    # Its slope is between -1 and 1.
    gentle: bool = False
    # It is smooth everywhere, and its derivative needs no divisor.
    entire: bool = False
    # Other spellings: SymPy's, and that of LaTeX and KeYmaera X.
    sympy: str | None = None
    usual: str | None = None


_LOG = Row(
    needs=">", signs="? ? -0+", partials=lambda of, f, u: [of("inverse", u)],
    exact=(1, 0), remainders=(1, 2, 3, 4), increasing=True,
)  # fmt: skip
FUNCTIONS: dict[str, Row] = {
    "sin": Row(
        signs="-0+ 0 -0+", partials=lambda of, f, u: [of("cos", u)],
        exact=(0, 0), remainders=(3, 5, 7), odd=True, gentle=True, entire=True,
    ),
    "cos": Row(
        signs="-0+ + -0+", partials=lambda of, f, u: [-of("sin", u)],
        exact=(0, 1), remainders=(2, 4, 6), gentle=True, entire=True,
    ),
    "tan": Row(signs="-0+? 0 -0+?"),
    "atan": Row(
        signs="- 0 +", partials=lambda of, f, u: [of("inverse", u**2 + 1)],
        exact=(0, 0), remainders=(1, 3, 5), odd=True, increasing=True, gentle=True, usual="arctan",
    ),
    "tanh": Row(
        signs="- 0 +", partials=lambda of, f, u: [1 - f**2],
        exact=(0, 0), remainders=(1, 3, 5), odd=True, increasing=True, gentle=True, entire=True,
    ),
    "exp": Row(
        signs="+ + +", partials=lambda of, f, u: [f],
        exact=(0, 1), remainders=(1, 2, 3, 4, 5), increasing=True, entire=True,
    ),
    "log": _LOG,
    "ln": _LOG,
    "sqrt": Row(needs=">=", signs="? 0 +"),
    "sign": Row(signs="- 0 +"),
    "abs": Row(signs="+ 0 +", sympy="Abs"),
    "min": Row(2, sympy="Min"),
    "max": Row(2, sympy="Max"),
    "pi": Row(0),
    "variable": Row(0),
    "old": Row(),
    "inverse": Row(needs="!=", signs="- ? +", partials=lambda of, f, u: [-(f**2)]),
    "root": Row(
        2, ">=", "? 0 +",
        lambda of, f, u, n: [of("inverse", f) ** (int(n.coeffs()[0].p) - 1) / n, u * 0],
    ),
    "power": Row(
        2, ">", "-0+? 0+? +", lambda of, f, u, r: [r * f * of("inverse", u), f * of("log", u)]
    ),
}  # fmt: skip
ARITIES = {name: row.arity for name, row in FUNCTIONS.items() if name in get_args(Function)}
BUILT_IN = (*ARITIES, "ite")
# The transcendental functions of one argument. Arb has each under the same name.
ANALYTIC = tuple(kind for kind in get_args(Kind) if FUNCTIONS[kind].exact)
POLES = tuple(kind for kind in get_args(Kind) if FUNCTIONS[kind].needs in ("!=", ">"))
