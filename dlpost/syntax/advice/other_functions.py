"""Advice on calls of functions that `.dl` does not have."""

from __future__ import annotations

from lark import Token

from dlpost.logic.term import ARITIES
from dlpost.syntax.grammars import Fault, Fix

_OTHER_NAMES = {"arctan": "atan", "fabs": "abs", "sqr": "sqrt", "tg": "tan"}
_IN_OUR_TERMS = {
    "sinh": "(exp(x) - exp(-x))/2", "cosh": "(exp(x) + exp(-x))/2", "cot": "cos(x)/sin(x)",
    "sec": "1/cos(x)", "csc": "1/sin(x)", "log10": "log(x)/log(10)", "log2": "log(x)/log(2)",
    "pow": "x^y", "sat": "max(-1, min(1, x))", "sign": "x/abs(x)", "sgn": "x/abs(x)",
    **dict.fromkeys(("asin", "arcsin"), "2*atan(x/(1 + sqrt(1 - x^2)))"),
    **dict.fromkeys(("acos", "arccos"), "pi()/2 - 2*atan(x/(1 + sqrt(1 - x^2)))"),
}  # fmt: skip


def unknown_function(name: Token, count: int, text: str) -> Fault:
    message = f"`{name}` is not a function"
    if (ours := _OTHER_NAMES.get(name, name.lower())) in ARITIES:
        return Fault(name, message, f"write `{ours}`", Fix.replacing(name, ours))
    if body := _IN_OUR_TERMS.get(name):
        parameters = "x, y" if name == "pow" else "x"
        return Fault(name, message, f"define it first: `let {name}({parameters}) := {body}`")
    if count != 1 or name in ("floor", "ceil", "round"):
        return Fault(name, message, f"define it first, as in `let {name}(x) := ...`")
    if text.startswith("(t)", end := name.end_pos or 0):
        advice = f"write a variable without its time, as `{name}`; for a product, `{name}*(t)`"
        return Fault(name, message, advice, Fix(((end, end + 3, ""),)))
    advice = f"for a product, write `{name}*(...)`; for a function, `let {name}(x) := ...` first"
    return Fault(name, message, advice, Fix.after(name, "*"))
