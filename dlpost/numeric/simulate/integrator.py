"""The steps of the integrator, and the choice of their length and their kind.

A step is one of the embedded Runge-Kutta pair of Cash and Karp (1990). Where stability holds that
back, it is one of the Rosenbrock method RODAS (Hairer and Wanner, Solving Ordinary Differential
Equations II). SciPy's integrators take one run at a time, and are slow to start, while a search
wants hundreds of runs at once or thousands of short ones. Programs seldom need NumPy, so it is
loaded on demand.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, TypeAlias

if TYPE_CHECKING:
    from dlpost.numeric.evaluate.arrays import Array

# From states, by run and variable, to their rates. Further axes in front hold further states.
Rates: TypeAlias = "Callable[[Array], Array]"
# For each later stage, and then for the result and its error, the weights of the stages before.
CASH_KARP = (
    (1 / 5,),
    (3 / 40, 9 / 40),
    (3 / 10, -9 / 10, 6 / 5),
    (-11 / 54, 5 / 2, -70 / 27, 35 / 27),
    (1631 / 55296, 175 / 512, 575 / 13824, 44275 / 110592, 253 / 4096),
    (37 / 378, 0, 250 / 621, 125 / 594, 0, 512 / 1771),
    (-277 / 64512, 0, 6925 / 370944, -6925 / 202752, -277 / 14336, 277 / 7084),
)
# For each later stage, the weights of those before in its state, and in its right-hand side.
_LAST = (1.221224509226641, 6.019134481288629, 12.53708332932087, -0.687886036105895)
_RODAS = (
    ((1.544,), (-5.6688,)),
    ((0.9466785280815826, 0.2557011698983284), (-2.430093356833875, -0.2063599157091915)),
    ((3.314825187068521, 2.896124015972201, 0.9986419139977817),
     (-0.1073529058151375, -9.594562251023355, -20.47028614809616)),
    (_LAST, (7.496443313967647, -10.24680431464352, -33.99990352819905, 11.7089089320616)),
    ((*_LAST, 1),
     (8.083246795921522, -7.981132988064893, -31.52159432874371, 16.31930543123136,
      -6.058818238834054)),
)  # fmt: skip
# Stiffness is looked for at every so many steps, if they move the state by less than this share.
PATIENCE, CREEPING = 12, 0.01


def explicit_step(rates: Rates, here: Array, length: Array) -> tuple[Array, Array]:
    """The states after one step each, and their errors. `Compiler.step` unrolls this for floats."""
    import numpy as np

    slopes, there = np.empty((6, here.size)), here
    for index, weights in enumerate(CASH_KARP[:-1]):
        slopes[index] = rates(there).ravel()
        there = here + length * (weights @ slopes[: index + 1]).reshape(here.shape)
    return there, length * (CASH_KARP[-1] @ slopes).reshape(here.shape)


def implicit_step(rates: Rates, here: Array, length: Array) -> tuple[Array, Array]:
    """The same for a stiff system."""
    import numpy as np

    with np.errstate(all="ignore"):
        matrix = 4 * np.eye(here.shape[1]) - length[..., None] * jacobians(rates, here)
        try:
            inverse = np.linalg.inv(matrix)
        except np.linalg.LinAlgError:
            return explicit_step(rates, here, length)
        stages, there, right = np.empty((6, here.size)), here, 0 * here
        for index, weights in enumerate((*_RODAS, ())):
            last = (inverse @ (length * rates(there) + right)[:, :, None])[:, :, 0]
            stages[index] = last.ravel()
            if weights:
                shift, right = (weights @ stages[: index + 1]).reshape(2, *here.shape)
                there = here + shift
        return there + last, last


def jacobians(rates: Rates, states: Array, sizes: Array | None = None) -> Array:
    """By run, rate and variable. They are central differences, small beside `sizes`."""
    import numpy as np

    if sizes is None:
        sizes = abs(states) + 1e-6 * abs(states).max(axis=1, keepdims=True) + 1e-100
    with np.errstate(all="ignore"):
        nudges = 1e-5 * sizes * np.eye(states.shape[1])[:, None]
        ahead, behind = rates(states + np.array([nudges, -nudges]))
        slopes = (ahead - behind).transpose(1, 2, 0) / (2e-5 * sizes[..., None, :])
        return np.where(np.isfinite(slopes), slopes, 0)


def is_stiff(rates: Rates, states: Array, lengths: Array) -> bool:
    """Whether, for most of these runs, some motion dies away within a step."""
    import numpy as np

    eigenvalues = np.linalg.eigvals(jacobians(rates, states))
    fastest = (abs(eigenvalues) * (eigenvalues.real < -0.01 * abs(eigenvalues))).max(axis=1)
    return bool(np.median(fastest * lengths) > 2)
