"""Digital filter initialisation: a low-pass filter in time of a short forecast."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydantic import ConfigDict, Field

from da_cycler.balancing.method import Balanced, Balancing, Member, too_short
from da_model import Model, State

# The flow may speed up by this factor within the span before a sample takes two steps.
HEADROOM = 1.05


class DigitalFilter(Balancing):
    """In the arm dfi, each member goes on from a Dolph–Chebyshev filter of its next states."""

    model_config = ConfigDict(title="Digital filter initialisation")

    span: float = Field(
        gt=0,
        title="Span (s)",
        description="The member runs this many seconds for the filter, which must be less than "
        "two intervals. The default follows the interval.",
    )
    stop_period: float = Field(
        gt=0,
        title="Stop-band period (s)",
        description="Waves of this period and shorter are removed. The default is the span, "
        "which leaves at most 9 % of them; a longer one leaves more.",
    )

    @classmethod
    def defaults(cls, given: Mapping[str, float], smoothing_time: float) -> dict[str, Any]:
        return {"span": smoothing_time, "stop_period": given.get("span", smoothing_time)}

    def timing_error(self, first: float, interval: float) -> str | None:
        if self.span / 2 >= interval:
            return (
                f"span = {self.span:g}: its middle would reach the next analysis; "
                f"it should be less than twice cycling.interval, {interval:g}"
            )
        return too_short("span", self.span, first, interval)

    def balance(self, model: Model, member: Member, until: float) -> Balanced:
        """x(t + span/2) = Σ hₙ x(t + nΔt), over n = 0 … 2M, with Δt = span/2M."""
        start = state = middle = member.analysis
        longest = model.step_size(start, start.time + self.span)
        M = math.ceil(HEADROOM * self.span / longest / 2)
        dt = self.span / (2 * M)
        weights = dolph_chebyshev(M, stop_angle=2 * math.pi * dt / self.stop_period)
        sums = {name: weights[0] * q for name, q in start.fields.items()}
        for n in range(1, 2 * M + 1):
            state = model.forecast(state, start.time + self.span * (n / (2 * M)))
            for name, q in state.fields.items():
                sums[name] += weights[n] * q
            if n == M:
                middle = state
        filtered = State(**sums, time=middle.time, step=middle.step)
        return Balanced(filtered, cost=state.step - start.step)


def dolph_chebyshev(M: int, stop_angle: float) -> NDArray[np.float64]:
    """The 2M + 1 weights whose response to a wave that turns by θ a sample is

        H(θ) = T(x₀ cos(θ/2)) / T(x₀),        x₀ = 1 / cos(stop_angle/2),

    where T(x) = cosh(2M arcosh x) is Chebyshev's polynomial. So H(0) = 1, and |H| ≤ 1/T(x₀) from
    the stop angle on. No wave turns by more than π, and at π the weights are binomial.
    """
    x0 = 1 / math.cos(min(stop_angle, math.pi) / 2)
    theta = 2 * np.pi * np.arange(M + 1) / (2 * M + 1)
    a = 2 * M * np.arccosh(x0 * np.cos(theta / 2) + 0j)
    b = a[0].real
    response = (np.exp(a - b) + np.exp(-a - b)).real / (1 + np.exp(-2 * b))  # cosh would overflow
    return np.fft.fftshift(np.fft.irfft(response, 2 * M + 1))
