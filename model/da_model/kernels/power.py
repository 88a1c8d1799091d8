"""A fast power for the equation of state. Without AVX-512, NumPy's takes 20 times as long."""

from da_model.grid import Array
from da_model.kernels.compiler import fused_kernel
from da_model.kernels.layout import H

# For an exponent between 0 and 1, this many terms are exact to rounding while |ε| is below NEAR.
TERMS = 10
NEAR = 1 / 32


def binomials(exponent: float) -> tuple[float, ...]:
    """The coefficients of (1 + ε)^exponent, from the highest power of ε down."""
    series = [1.0]
    for n in range(1, TERMS):
        series.append(series[-1] * (exponent - n + 1) / n)
    return tuple(reversed(series))


@fused_kernel
def power(start: int, stop: int, base: Array, series: tuple[float, ...], result: Array) -> None:
    """result = base^exponent, where `series` is the exponent's `binomials`.

    P hardly varies along a row, so each cell is the row's first times some 1 + ε.
    """
    nx, exponent = base.shape[1] - 2 * H, series[-2]
    for j in range(start, stop):
        first = base[j, H]
        scale, inverse = first**exponent, 1 / first
        far = 0
        for k in range(nx):
            epsilon = (base[j, k + H] - first) * inverse
            total = 0.0
            for n in range(TERMS):
                total = total * epsilon + series[n]
            result[j, k + H] = scale * total
            far += abs(epsilon) > NEAR
        if far:
            for k in range(nx):
                result[j, k + H] = base[j, k + H] ** exponent
