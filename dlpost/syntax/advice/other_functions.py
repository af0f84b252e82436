"""Advice on calls of functions that `.dl` does not have."""

from __future__ import annotations

import re

from lark import Token

from dlpost.logic.functions import BUILT_IN
from dlpost.syntax.grammars import Fault, Fix

_OTHER_NAMES = {"arctan": "atan", "fabs": "abs", "tg": "tan", "sgn": "sign", "signum": "sign"}
_IN_OUR_TERMS = {
    "sinh": "(exp(x) - exp(-x))/2", "cosh": "(exp(x) + exp(-x))/2", "cot": "cos(x)/sin(x)",
    "sec": "1/cos(x)", "csc": "1/sin(x)", "log10": "log(x)/log(10)", "log2": "log(x)/log(2)",
    "pow": "x^y", "sat": "max(-1, min(1, x))",
    **dict.fromkeys(("heaviside", "Heaviside", "step"), "ite(x >= 0, 1, 0)"),
    **dict.fromkeys(("asin", "arcsin"), "2*atan(x/(1 + sqrt(1 - x^2)))"),
    **dict.fromkeys(("acos", "arccos"), "pi()/2 - 2*atan(x/(1 + sqrt(1 - x^2)))"),
}  # fmt: skip
_JUMPS = ("floor", "ceil", "round", "mod", "piecewise", "if", "ifelse", "where")


def unknown_function(name: Token, count: int, text: str, is_number: bool) -> Fault:
    """`k(x)` may be a product, a function, or a value at another time: only the writer knows."""
    message = f"`{name}` is not a function"
    if is_number and count == 1:
        return Fault(name, message, f"for a product, write `{name}*(...)`", Fix.after(name, "*"))
    if (ours := _OTHER_NAMES.get(name, name.lower())) in BUILT_IN:
        return Fault(name, message, f"write `{ours}`", Fix.replacing(name, ours))
    if body := _IN_OUR_TERMS.get(name):
        parameters = "x, y" if name == "pow" else "x"
        return Fault(name, message, f"define it first: `let {name}({parameters}) := {body}`")
    if name.lower() in _JUMPS:
        return Fault(name, message, "write its cases with `ite(condition, a, b)`")
    if count != 1:
        return Fault(name, message, f"define it first, as in `let {name}(x, y) := ...`")
    end = name.end_pos or 0
    evolves = re.search(rf"(?<!\w)(?:{name}\s*['′’″]|d{name}\s*/\s*dt)", text)
    if text.startswith("(t)", end):
        if evolves:
            advice = f"write a variable without its time, as `{name}`"
            return Fault(name, message, advice, Fix(((end, end + 3, ""),)))
        advice = (
            f"a signal is an input, `{name} in [low, high]`, or has an equation `{name}' = ...`"
        )
    elif evolves or re.match(r"\(\s*(?:t\b|0\s*\))", text[end : end + 20]):
        advice = (
            f"there are no delays: `{name}` is the value now, and `old({name})` that at the start; "
            "a product needs its `*`"
        )
    else:
        advice = (
            f"for a product, write `{name}*(...)`; for a function, `let {name}(x) := ...` first"
        )
    return Fault(name, message, advice)
