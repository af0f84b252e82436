"""Formulas that readers would take in two ways."""

from __future__ import annotations

from dlpost.syntax.grammars import Fault, Fix, Node, tokens_of


def refuse_ambiguous_box(node: Node, text: str) -> None:
    """`[F] p & q` is `([F] p) & q` in dL, which few readers expect. Quantifiers are alike."""
    is_junction = node.data in ("conjunction", "disjunction")
    if not is_junction and node.data not in ("implies", "iff"):
        return
    for operand, operator in zip(node.children[::2], node.children[1::2], strict=False):
        while operand.data in ("negation", "conjunction", "disjunction"):
            operand = operand.children[-1]
        if _is_open(operand) and (is_junction or operand.data == "quantified"):
            opening, following = operand.children[0], node.children[-1]
            start = _body_start(operand, text)
            box = " ".join(text[opening.start_pos : start].split())
            end = _balanced_end(text, start, max(t.end_pos or 0 for t in tokens_of(following)))
            post, rest = (
                " ".join(s.split())
                for s in (text[start : operator.start_pos], text[operator.start_pos : end])
            )
            if len(box + post + rest) > 120:
                box, post, rest = "[F]", "p", f"{operator} q"
            advice = f"write `{box} ({post} {rest})`, or `({box} {post}) {rest}` if that is meant"
            scope = "quantifier" if operand.data == "quantified" else operand.data
            start = end - len(text[start:end].lstrip())
            fix = Fix(((start, start, "("), (end, end, ")")))
            message = f"it is unclear whether `{operator}` is inside the {scope}"
            # `[F] p & [G] q` is as likely to be two claims.
            words = (
                token.type for token in tokens_of(node) if token.start_pos > operator.start_pos
            )
            is_alone = operand.children[0].type not in words
            raise Fault(operator, message, advice, *[fix] * is_alone)


def _is_open(node: Node) -> bool:
    if node.data == "quantified":
        return node.children[-1].data != "group" and (
            node.children[-1].data != "quantified" or _is_open(node.children[-1])
        )
    return node.data in ("box", "diamond") and len(node.children) == 3


def _body_start(node: Node, text: str) -> int:
    if node.data == "quantified":
        return int(node.children[-2].end_pos)
    first = next(tokens_of(node.children[2])).start_pos
    return text.rindex("]" if node.data == "box" else ">", 0, first) + 1


def _balanced_end(text: str, start: int, end: int) -> int:
    """Trees keep no closing parentheses, so find them in the text."""
    if text.startswith("(", end):
        end += 1
    for _ in range(text.count("(", start, end) - text.count(")", start, end)):
        end = text.find(")", end) + 1 or end
    return end
