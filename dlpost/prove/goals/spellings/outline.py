"""What a formula with ε and δ says, and the same in the spelling that the methods know."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

from dlpost.kernel.programs.sequent import simplified, statements
from dlpost.logic import claim as c
from dlpost.logic import term as t
from dlpost.logic.poly import Poly, degree_of, positions, substitute, symbols_of
from dlpost.logic.rewriting import has_old
from dlpost.prove.goals.long_run.shapes import Ball, ball_of
from dlpost.prove.goals.programs.terms import Algebra, parts_of

_TWO = t.Number("2")


@dataclass(frozen=True)
class Layer:
    """A quantifier over a name; or plain formulas, that are `given` or `also` to be shown."""

    kind: Literal["all", "some", "given", "also"]
    name: str = ""
    parts: tuple[c.Formula, ...] = ()


@dataclass(frozen=True)
class Outline:
    """Layers, then boxes and diamonds in a row, and then a plain formula."""

    layers: tuple[Layer, ...]
    modalities: tuple[tuple[type[c.Box | c.Diamond], c.Program], ...]
    end: c.Formula

    @cached_property
    def changing(self) -> set[str]:
        return c.bound_names(*(program for _, program in self.modalities))

    def _quantified(self, *kinds: str) -> set[str]:
        """But for the program's own names."""
        own = c.names_in(*(program for _, program in self.modalities))
        return {layer.name for layer in self.layers if layer.kind in kinds} - own

    @cached_property
    def horizons(self) -> set[str]:
        return self._quantified("some") & c.names_in(self.end)

    @cached_property
    def tolerances(self) -> set[str]:
        """The ε."""
        others = c.names_in(self.near) - c.names_in(*(program for _, program in self.modalities))
        signed = (f for x in self.layers for f in x.parts if len(c.names_in(f)) == 1)
        return others & c.names_in(*signed) & self._quantified("all")

    @cached_property
    def starts(self) -> dict[str, c.Formula]:
        """Each δ, with what it says of the start."""
        given = [f for layer in self.layers if layer.kind == "given" for f in layer.parts]
        moving = [f for f in given if c.names_in(f) & self.changing]
        names = self._quantified("all", "some") & c.names_in(*moving) - c.names_in(self.end)
        return {x: c.all_of(f for f in moving if x in c.names_in(f)) for x in sorted(names)}

    @cached_property
    def late(self) -> list[c.Formula]:
        return [f for f in parts_of(self.end, False) if c.names_in(f) & self.horizons]

    @cached_property
    def near(self) -> c.Formula:
        if isinstance(self.end, c.Implies) and self.end.left in self.late:
            return self.end.right
        far = [f for f in parts_of(self.end, False) if f not in self.late]
        return c.all_of(parts_of(c.all_of(far), False)) if self.late else self.end

    @cached_property
    def envelope(self) -> Ball | None:
        """For a box that keeps a distance below what changes, with constants to choose."""
        if [kind for kind, _ in self.modalities] != [c.Box] or not (ball := ball_of(self.end)):
            return None
        asks = any(layer.kind == "some" for layer in self.layers)
        return (
            ball
            if asks and len(ball.limits) == 1 and t.variables(*ball.limits) & self.changing
            else None
        )

    @property
    def radii(self) -> set[str]:
        return self.tolerances | self.starts.keys()

    def ball(self, formula: c.Formula, radius: str) -> c.Formula | None:
        """`D < radius^2`, where D is zero at the points that the formula is about."""
        limit = t.Power(t.Variable(radius), _TWO)
        if not (gaps := _gaps(formula, radius, self.changing)):
            return None
        is_usual = isinstance(formula, c.Compare) and formula.operator == "<"
        if is_usual and (own := ball_of(formula)) and (own.gaps, own.limits) == (gaps, (limit,)):
            return formula
        return c.Compare(t.sum_of(t.Power(gap, _TWO) for gap in gaps), "<", limit)

    @cached_property
    def usual(self) -> c.Formula | None:
        """With the same quantifiers in the same order. None if it is about something else."""
        balls = {name: self.ball(start, name) for name, start in self.starts.items()}
        formula: c.Formula | None = self.near
        for name in self.tolerances:
            formula = self.ball(self.near, name)
        if formula is None or len(self.tolerances) > 1 or not all(balls.values()):
            return None
        if {x.name for x in self.layers if x.kind == "some"} - self.horizons - balls.keys():
            return None
        if self.horizons:
            clocks = sorted(c.names_in(*self.late) & self.changing)
            if len(self.horizons) > 1 or len(clocks) != 1:
                return None
            horizon = t.Variable(min(self.horizons))
            formula = c.Implies(c.Compare(t.Variable(clocks[0]), ">=", horizon), formula)
        for kind, program in reversed(self.modalities):
            formula = kind(program, formula)
        for layer in reversed(self.layers):
            formula = self._around(layer, formula, balls)
        return formula

    def _around(
        self, layer: Layer, body: c.Formula, balls: dict[str, c.Formula | None]
    ) -> c.Formula:
        if layer.kind in ("given", "also"):
            own = [f for f in layer.parts if c.names_in(f).isdisjoint(self.radii | self.horizons)]
            moving = c.names_in(*(f for f in layer.parts if c.names_in(f) & self.changing))
            near = [balls.pop(x) or c.TRUE for x in sorted(moving & balls.keys())]
            is_left = layer.kind == "given" and near + own
            return c.Implies(c.all_of(near + own), body) if is_left else body
        sign = c.Compare(
            t.Variable(layer.name), ">=" if layer.name in self.horizons else ">", t.ZERO
        )
        if (
            layer.name in self.horizons
            and layer == self.layers[-1 - (self.layers[-1].kind == "also")]
        ):
            return c.Exists(layer.name, body)
        if layer.kind == "some":
            return c.Exists(layer.name, c.And((sign, body)))
        return c.Forall(layer.name, c.Implies(sign, body) if layer.name in self.radii else body)


def usual_spelling(formula: c.Formula) -> c.Formula | None:
    """None if the formula has no ε, δ or T."""
    outline = None if has_old(formula) else outline_of(formula)
    return outline.usual if outline and (outline.radii or outline.horizons) else None


def outline_of(formula: c.Formula) -> Outline | None:
    layers: list[Layer] = []
    if not (core := _core(formula, True, layers)):
        return None
    kind, program, post = core
    steps = statements(program)
    while kind is c.Box and steps[1:] and (layer := as_layer(steps[0])):
        layers, steps, program = [*layers, layer], steps[1:], c.Sequence(tuple(steps[1:]))
    modalities = [(kind, steps[0] if len(steps) == 1 else program)]
    while not c.is_plain(post):
        between: list[Layer] = []
        if not (core := _core(post, True, between)) or between:
            return None
        kind, program, post = core
        if kind is modalities[-1][0] is c.Box:
            program = c.Sequence((*statements(modalities.pop()[1]), *statements(program)))
        modalities.append((kind, program))
    names = [layer.name for layer in layers if layer.name]
    return (
        Outline(tuple(layers), tuple(modalities), post) if len(set(names)) == len(names) else None
    )


def as_layer(step: c.Program) -> Layer | None:
    match step:
        case c.Assign(name, None):
            return Layer("all", name)
        case c.Test(condition) if c.is_plain(condition):
            return Layer("given", parts=tuple(parts_of(condition)))
    return None


def _core(
    formula: c.Formula, holds: bool, layers: list[Layer]
) -> tuple[type[c.Box | c.Diamond], c.Program, c.Formula] | None:
    """The one modality that the formula, or its negation, leads to through these layers."""
    match shape := simplified(formula):
        case c.Not(body):
            return _core(body, not holds, layers)
        case c.Forall(name, body):
            layers.append(Layer("all" if holds else "some", name))
            return _core(body, holds, layers)
        case c.And(parts) | c.Or(parts):
            plain, inner = ([f for f in parts if c.is_plain(f) == own] for own in (True, False))
            is_joint = isinstance(shape, c.And) == holds
            stated = tuple(part for f in plain for part in parts_of(f, holds == is_joint))
            layers.append(Layer("also" if is_joint else "given", parts=stated))
            return _core(inner[0], holds, layers) if len(inner) == 1 else None
        case c.Box(program, post) if holds:
            return c.Box, program, post
        case c.Box(program, post):
            return c.Diamond, program, post.body if isinstance(post, c.Not) else c.Not(post)
    return None


def _gaps(formula: c.Formula, radius: str, changing: set[str]) -> tuple[t.Term, ...]:
    """Terms that vanish at the centre of a neighbourhood, in whatever norm it is."""
    ball = ball_of(formula)
    if ball and radius not in t.variables(*ball.gaps) and t.variables(*ball.limits) <= {radius}:
        return ball.gaps
    algebra = Algebra([*c.terms_in(formula), t.Variable(radius)])
    names = sorted(c.names_in(formula) & changing)
    zero, found = algebra.ring.constant(0), list[Poly]()
    for atom in algebra.atoms(formula):
        found += _linear_parts(algebra, substitute(atom.poly, {radius: zero}), names)
    return tuple(map(algebra.term, _independent(algebra, found, names)))


def _linear_parts(algebra: Algebra, poly: Poly, names: Sequence[str]) -> Iterator[Poly]:
    """A linear form itself, the gradient of a quadratic one, and those of a root's argument."""
    inner = [algebra.table.derived[x] for x in algebra.table.varying(names) & set(symbols_of(poly))
             if x in algebra.table.derived]  # fmt: skip
    for symbol in sorted(inner, key=lambda own: own.name):
        for argument in symbol.arguments:
            yield from _linear_parts(algebra, argument, names)
    slopes = [poly.derivative(positions(algebra.ring)[name]) for name in names]
    if not inner:
        yield from slopes if any(algebra.names(x) & set(names) for x in slopes) else [poly]


def _independent(algebra: Algebra, forms: list[Poly], names: Sequence[str]) -> list[Poly]:
    """In echelon form, as far as their coefficients are numbers."""
    basis: list[Poly] = []
    for name in names:
        place = positions(algebra.ring)[name]
        pivots = (f for f in forms if (x := f.derivative(place)) and not degree_of(x))
        if (pivot := next(pivots, None)) is not None:
            pivot /= pivot.derivative(place)
            forms, basis = (
                [f - f.derivative(place) * pivot for f in own] for own in (forms, basis)
            )
            basis.append(pivot)
    return [] if any(forms) else basis
