"""Random claims about programs, and an interpreter for them. Nothing here comes from dlpost.

A program is a tuple that starts with its kind. Terms and conditions are text that both read.
"""

import math
import re
from fractions import Fraction
from itertools import count

NAMES = "xyz"
SLACK = 1e-6


def term(random):
    a, b = random.sample(NAMES, 2)
    k = random.choice(["1", "2", "3", "0.5"])
    shapes = [
        k,
        f"-{k}",
        a,
        f"{a} + {k}",
        f"{a} - {b}",
        f"{k}*{a}",
        f"-{a}",
        f"{a}*{b}",
        f"abs({a})",
    ]
    return random.choice(shapes)


def comparison(random, operators=("<", "<=", "<=", ">=", ">=", ">", "=", "!=")):
    return random.choice(NAMES), random.choice(operators), term(random)


def system(random):
    a, b, c = random.sample(NAMES, 3)
    rates = [{a: "1"}, {a: b, b: "-1"}, {a: b, b: c}, {a: f"-{a}", b: "1"}, {a: b, b: f"-{a}"}]
    domain = [comparison(random, ("<=", ">=", "<"))] if random.random() < 0.7 else []
    return "system", random.choice(rates), domain


def program(random, depth=3):
    kind = random.choice(["then", "then", "then", "choice", "if", "loop", "leaf"]) if depth else ""
    if kind in ("then", "choice"):
        return kind, program(random, depth - 1), program(random, depth - 1)
    if kind == "if":
        return kind, comparison(random), program(random, depth - 1), program(random, depth - 1)
    if kind == "loop":
        return kind, program(random, depth - 1)
    name = random.choice(NAMES)
    simple = [("set", name, term(random))] * 3 + [("any", name), ("test", comparison(random))]
    return random.choice([*simple, system(random), system(random)])


def claim(random):
    """Ranges for the start, a program, and a comparison that is to hold after it."""
    ranges = {x: (low := random.randint(-1, 2), low + random.randint(0, 2)) for x in NAMES}
    bound = random.choice([term(random), "0", "-4", "6"])
    post = random.choice(NAMES), random.choice(["<=", ">=", ">=", ">", "!="]), bound
    return ranges, _numbered(program(random), count(2)), post


def _numbered(node, lines):
    """Each loop starts a line, by which a path names it."""
    if node[0] == "loop":
        line = next(lines)
        return "loop", _numbered(node[1], lines), line
    if node[0] in ("then", "choice", "if"):
        return *node[:-2], *(_numbered(part, lines) for part in node[-2:])
    return node


def text(node):
    match node:
        case "set", name, value:
            return f"{name} := {value}"
        case "any", name:
            return f"{name} := *"
        case "test", condition:
            return "?" + " ".join(condition)
        case "then", first, second:
            return f"{text(first)}; {text(second)}"
        case "choice", first, second:
            return f"{{{{{text(first)}}} ++ {{{text(second)}}}}}"
        case "if", condition, first, second:
            return f"if ({' '.join(condition)}) {{{text(first)}}} else {{{text(second)}}}"
        case "loop", body, _:
            return f"\n{{{text(body)}}}*"
        case "system", rates, domain:
            equations = ", ".join(f"{name}' = {rate}" for name, rate in rates.items())
            return "{" + " & ".join([equations, *map(" ".join, domain)]) + "}"
    ranges, body, post = node
    pre = " & ".join(f"{low} <= {name} <= {high}" for name, (low, high) in ranges.items())
    return f"{pre} -> [{text(body)}] {' '.join(post)}"


def value(expression, state):
    return eval(expression, {"sqrt": math.sqrt}, state)


def number(exact):
    """A number as dlpost writes it."""
    if not re.search("[a-z][a-z]", exact):
        return float(Fraction(exact))
    return value(re.sub(r"root\(.*?near ([^)]*)\)", r"(\1)", exact).replace("^", "**"), {})


def holds(condition, state, slack=0.0):
    """A positive `slack` gives the benefit of the doubt, and a negative one asks for room."""
    left, operator, right = condition
    gap = value(left, state) - value(right, state)
    slack *= 1 + max(map(abs, state.values()))
    if operator in ("=", "!="):
        return abs(gap) <= slack if operator == "=" else abs(gap) > -slack
    gap = (gap if ">" in operator else -gap) + slack
    return gap >= 0 if "=" in operator else gap > 0


def negated(condition):
    left, operator, right = condition
    opposite = {"<": ">=", "<=": ">", ">": "<=", ">=": "<", "=": "!=", "!=": "="}
    return left, opposite[operator], right


def flow(rates, state, duration, steps):
    """The states along a run, by the classical Runge-Kutta method."""
    compiled = {name: compile(rate, "", "eval") for name, rate in rates.items()}
    size = duration / steps
    yield state
    for _ in range(steps):
        slopes = [dict.fromkeys(rates, 0)]
        for share in (0, size / 2, size / 2, size):
            there = state | {name: state[name] + share * slopes[-1][name] for name in rates}
            slopes.append({name: value(rate, there) for name, rate in compiled.items()})
        _, a, b, c, d = slopes
        state = state | {
            x: state[x] + size * (a[x] + 2 * b[x] + 2 * c[x] + d[x]) / 6 for x in rates
        }
        yield state


class Blocked(Exception):
    pass


def run(node, state, pilot):
    """The state after a program. The pilot makes the choices, and says how strict tests are."""

    def need(condition, where):
        if not holds(condition, where, pilot.slack):
            raise Blocked(condition, where)

    match node:
        case "set", name, expression:
            return pilot.arrive("assignment", state | {name: value(expression, state)})
        case "any", name:
            return pilot.arrive("value", state | {name: pilot.choose("value")})
        case "test", condition:
            need(condition, state)
        case "then", first, second:
            return run(second, run(first, state, pilot), pilot)
        case "choice", *branches:
            return run(branches[pilot.branch()], state, pilot)
        case "if", condition, *branches:
            need(negated(condition) if (index := pilot.branch()) else condition, state)
            return run(branches[index], state, pilot)
        case "loop", body, _:
            rounds = 0
            while pilot.goes_round(node, rounds := rounds + 1):
                state = run(body, state, pilot)
        case "system", rates, domain:
            duration = pilot.choose("duration")
            for there in flow(rates, state, duration, 8 + int(pilot.density * duration)):
                for condition in domain:
                    need(condition, there)
            return pilot.arrive("system", there)
    return state


class Dice:
    """Random choices. A test passes only with room to spare, so that the run is a real one."""

    slack, density = -SLACK, 12

    def __init__(self, random):
        self.random = random

    def choose(self, kind):
        return self.random.uniform(0 if kind == "duration" else -3, 3)

    def branch(self):
        return self.random.randrange(2)

    def goes_round(self, loop, rounds):
        return rounds < 5 and self.random.random() < 0.7

    def arrive(self, kind, state):
        return state


class Script:
    """The choices of a `path` in JSON, whose states must be the ones that are computed here."""

    slack, density = SLACK, 60

    def __init__(self, path):
        self.steps = list(path)

    def choose(self, kind):
        return number(self.steps[0][kind])

    def branch(self):
        return self.steps.pop(0)["branch"] - 1

    def goes_round(self, loop, rounds):
        step = self.steps[0] if self.steps else {}
        return (step.get("round"), step.get("line")) == (rounds, loop[2]) and self.steps.pop(0)

    def arrive(self, kind, state):
        step = self.steps.pop(0)
        stated = {name: number(exact) for name, exact in step["state"].items()}
        size = 1 + max(map(abs, state.values()))
        assert step["kind"] == kind
        assert all(abs(stated[name] - state[name]) < SLACK * size for name in NAMES)
        return stated
