"""Claims with their names replaced, or with the steps of a proof left out."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import fields, replace
from itertools import count
from typing import Any, TypeVar

from dlpost.logic import claim as c
from dlpost.logic import term as t

_Node = TypeVar("_Node", bound=c.Node)
STEPS = ("hints", "values", "variants", "ghosts")
# The steps that say which run or value a proof is to take.
GUIDES = ("values", "variants")
_SKIP = c.Test(c.TRUE)


def rebuilt(root: _Node, change: Callable[[Any, Any], Any]) -> _Node:
    """`change` sees each formula and program as it was, and with its inner ones changed."""

    def inner(value: Any) -> Any:
        if isinstance(value, tuple):
            return tuple(map(inner, value))
        return rebuilt(value, change) if isinstance(value, c.Node) else value

    own = (f.name for f in fields(root) if f.name not in STEPS)
    return change(root, replace(root, **{name: inner(getattr(root, name)) for name in own}))  # type: ignore[no-any-return]


def has_old(node: c.Node) -> bool:
    return any(isinstance(part, t.Old) for part in t.subterms(*c.terms_in(node)))


def has_steps(*roots: c.Node, kinds: tuple[str, ...] = STEPS) -> bool:
    return any(getattr(node, kind, None) for node in c.nodes(*roots) for kind in kinds)


def without_steps(root: _Node) -> _Node:
    def bare(_: Any, node: Any) -> Any:
        return replace(node, **{kind: () for kind in STEPS if hasattr(node, kind)})

    return rebuilt(root, bare) if has_steps(root) else root


def owners(root: c.Node) -> list[c.Loop | c.While | c.System]:
    """Its loops and systems, as they are written from left to right."""
    return [node for node in c.nodes(root) if isinstance(node, c.Loop | c.While | c.System)]


def with_hints(root: _Node, hints: Mapping[int, Sequence[c.Formula]]) -> _Node:
    """`hints` replace those of the `owners` with these numbers."""
    numbers = count()

    def inner(value: Any) -> Any:
        if isinstance(value, tuple):
            return tuple(map(inner, value))
        if not isinstance(value, c.Node) or isinstance(value, c.Compare):
            return value
        if isinstance(value, c.Loop | c.While | c.System):
            value = replace(value, hints=tuple(hints.get(next(numbers), value.hints)))
        own = (f.name for f in fields(value) if f.name not in STEPS)
        return replace(value, **{name: inner(getattr(value, name)) for name in own})

    return inner(root)  # type: ignore[no-any-return]


def essence(root: _Node) -> _Node:
    """Also without the `?true` that each `@assert` leaves in a sequence."""

    def shorter(_: Any, node: Any) -> Any:
        if not isinstance(node, c.Sequence):
            return node
        parts = tuple(part for part in node.parts if part != _SKIP) or (_SKIP,)
        return parts[0] if len(parts) == 1 else c.Sequence(parts)

    bare = without_steps(root)
    return rebuilt(bare, shorter) if _SKIP in c.nodes(bare, once=True) else bare


def substituted(root: _Node, values: Mapping[str, t.Term]) -> _Node:
    """Every occurrence, so a name that is bound must get a variable. The steps are left out."""

    def term(old: t.Term) -> t.Term:
        return t.substituted(old, values)

    def name(old: str) -> str:
        if not isinstance(new := term(t.Variable(old)), t.Variable):
            raise ValueError(f"`{old}` is changed or quantified, so it can only be renamed")
        return new.name

    def change(_: Any, node: Any) -> Any:
        match node:
            case c.Compare(left, _, right):
                return replace(node, left=term(left), right=term(right))
            case c.Forall() | c.Exists():
                return replace(node, name=name(node.name))
            case c.Assign(own, value):
                return replace(node, name=name(own), value=value and term(value))
            case c.System(equations, _, inputs):
                rates = tuple((name(x), term(rate)) for x, rate in equations)
                signals = tuple((name(d), term(low), term(high)) for d, low, high in inputs)
                return replace(node, equations=rates, inputs=signals)
        return node

    return rebuilt(without_steps(root), change)


def facets(claim: c.Formula) -> list[c.Formula]:
    """Claims with one conjunct each at their end, whose conjunction is this one."""
    match claim:
        case c.And(parts) if parts:
            return [facet for part in parts for facet in facets(part)]
        case c.Implies(left, right):
            return [c.Implies(left, facet) for facet in facets(right)]
        case c.Box(program, post):
            return [c.Box(program, facet) for facet in facets(post)]
    return [claim]
