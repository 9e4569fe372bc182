"""A potential field of internal origin, summed in Cartesian form so that no pole is singular."""

import numpy as np
from numpy.typing import NDArray

from polhode_engine.jit import entry, subroutine


@subroutine
def _solid_harmonics(x: float, y: float, z: float, work: NDArray[np.float64]) -> None:
    """Cunningham's recursion: `work[:, m, n]` is P_nm (cos m lon, sin m lon) / r^(n + 1)."""
    size, inverse = work.shape[1], 1.0 / (x * x + y * y + z * z)
    x, y, z = x * inverse, y * inverse, z * inverse
    real, imaginary = np.sqrt(inverse), 0.0
    for m in range(size):
        below, value = 0.0, 1.0
        for n in range(m, size):
            work[0, m, n], work[1, m, n] = value * real, value * imaginary
            scale = 1.0 / (n + 1 - m)
            below, value = (
                value,
                (2 * n + 1) * scale * z * value - (n + m) * scale * inverse * below,
            )
        odd = 2 * m + 1
        real, imaginary = odd * (x * real - y * imaginary), odd * (x * imaginary + y * real)


@entry
def internal_field(
    gauss: NDArray[np.float64],
    model: NDArray[np.float64],
    position: NDArray[np.float64],
    work: NDArray[np.float64],
    field: NDArray[np.float64],
) -> None:
    """Minus the potential's gradient at `position[k]`, given in reference radii.

    `gauss[date, m, n]` holds unnormalised g and h, and `model[k]` is a fractional index of date.
    """
    for k in range(len(model)):
        _solid_harmonics(position[k, 0], position[k, 1], position[k, 2], work)
        date = min(int(model[k]), len(gauss) - 2)
        early, late, part = gauss[date], gauss[date + 1], model[k] - date
        v, w = work[0], work[1]
        x = y = z = 0.0
        for m in range(early.shape[0]):
            for n in range(m, early.shape[1]):
                g = early[m, n, 0] + part * (late[m, n, 0] - early[m, n, 0])
                h = early[m, n, 1] + part * (late[m, n, 1] - early[m, n, 1])
                up_x = g * v[m + 1, n + 1] + h * w[m + 1, n + 1]
                up_y = g * w[m + 1, n + 1] - h * v[m + 1, n + 1]
                if m == 0:
                    x, y = x + up_x, y + up_y
                else:
                    down = (n - m + 2) * (n - m + 1)
                    x += 0.5 * (up_x - down * (g * v[m - 1, n + 1] + h * w[m - 1, n + 1]))
                    y += 0.5 * (up_y + down * (g * w[m - 1, n + 1] - h * v[m - 1, n + 1]))
                z += (n - m + 1) * (g * v[m, n + 1] + h * w[m, n + 1])
        field[k, 0], field[k, 1], field[k, 2] = x, y, z
