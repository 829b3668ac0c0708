"""Conjugate gradients on arrays of any shape and precision."""

from collections.abc import Callable

import numpy as np

from .._types import Floats

Linear = Callable[[Floats], Floats]


def conjugate_gradients(
    matrix: Linear, inverse: Linear, target: Floats, start: Floats, steps: int, tol: float
) -> Floats:
    """Approach ``matrix(x) = target``, until the residual has fallen by `tol`.

    The residual is measured through `inverse`, the preconditioner. SciPy's own solver measures it
    plainly, which hides the smooth errors that matter deep inside a gap.
    """
    x, residual = start.copy(), target - matrix(start)
    direction = inverse(residual)
    size = np.vdot(residual, direction)
    enough = tol**2 * size
    for _ in range(steps):
        image = matrix(direction)
        if not (curvature := np.vdot(direction, image)) > 0:
            break
        x += size / curvature * direction
        residual -= size / curvature * image
        scaled = inverse(residual)
        before, size = size, np.vdot(residual, scaled)
        if not size > enough:
            break
        direction *= size / before
        direction += scaled
    return x
