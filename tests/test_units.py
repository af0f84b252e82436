"""True claims keep their verdict in any units."""

import random
import re

import pytest
from support import ask

# Each variable and each rate is rescaled. `{x' = f}` is written `x' = <f>`.
CLAIMS = {
    "darboux": "x = 2 -> [{x' = <-x>}] x > 0",
    "linear barrier": "1 <= x & x <= 2 & y = 0 -> [{x' = <-x + y/2>, y' = <x - 3*y>}] y <= 1",
    "quadratic barrier": "x^2 + y^2 <= 1/4 -> [{x' = <y>, y' = <-x - y - x^3>}] x <= 1",
    "quartic barrier": "(x - 1.5)^2 + y^2 <= 1/4 -> [{x' = <y>, y' = <-x + x^3/3 - y>}]"
    " (x + 1)^2 + (y + 1)^2 >= 0.16",
    "step response": "x = 0 & y = 0 -> [{x' = <y>, y' = <1 - x - y>}] x <= 1.3",
    "law": "x = 3 & y = 4 -> [{x' = <-y>, y' = <x>}] x <= 5",
    "limit cycle": "x = 1 & y = 0 -> [{x' = <y>, y' = <(1 - x^2)*y - x>}] x <= 2.5",
    "comparison": "x = 1 & y = 0 -> [{x' = <y>, y' = <-x - 3*y>}] x > 0",
    "flowpipe": "1 <= x & x <= 1.1 & y = 0 & z = 0 ->"
    " [{x' = <y - x^2>, y' = <x*y + 1>, z' = <1> & z <= 1}] y <= 1.7",
    "logarithms": "x = 2 & y = 1 -> [{x' = <x - x*y>, y' = <x*y - y>}] x <= 2.1",
    "energy": "x = 0 & y = 1 -> [{x' = <y>, y' = <-sin(x) - y/4>}] x <= 1.2",
    "root": "x = 1 -> [{x' = <2 - sqrt(x)>}] x <= 4",
    "disturbance": "x = 0 & y = 0 -> [{x' = <y>, y' = <d - x - 2*y>, d in [-1, 1]}] x <= 1.5",
}


def rescaled(claim, powers):
    """With `x` standing for `10^power` times what it did, and likewise time."""

    def equation(match):
        return f"{match[1]}' = 1e{powers[match[1]] - powers['time']}*({match[2]})"

    claim = re.sub(r"([xyz])' = <([^>]*)>", equation, claim)
    return re.sub(r"\b[xyz]\b(?!')", lambda m: f"(1e{-powers[m[0]]}*{m[0]})", claim)


def in_other_units(name, seed):
    chance = random.Random(f"{name} {seed}")
    powers = {x: chance.randint(-12, 12) for x in ("x", "y", "z", "time")}
    return rescaled(CLAIMS[name], powers)


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("name", CLAIMS)
def test_a_true_claim_is_proved_in_any_units(name, seed):
    outcome = ask(f"check {in_other_units(name, seed)}", certified=True)
    assert (outcome.verdict, outcome.trust) == ("proved", "certificate")
