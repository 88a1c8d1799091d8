"""The blended model: step sizes, runs, the blending step and pressure diagnostics."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from da_model.atmosphere import Atmosphere
from da_model.errors import ModelError, StateError
from da_model.grid import Array, Grid
from da_model.numerics.diffusion import diffuse, longest_step
from da_model.state import State

if TYPE_CHECKING:
    from da_model.numerics.scheme import Scheme

ALPHA = {"compressible": 1.0, "pseudo-incompressible": 0.0}
REGIMES = ("blended", *ALPHA)
PRESSURES = ("half", "full")

# In m/s. A flow that is faster has blown up, and its ever shorter steps would never arrive.
RUNAWAY_SPEED = 1e4
# A step grows by up to this fraction rather than leave a sliver of time, made of rounding errors.
SLIVER = 1e-6
# The share of the viscous limit that a step may take. At the limit, the shortest waves never decay.
VISCOUS_SAFETY = 0.9


@dataclass(frozen=True)
class Model:
    """The model on one grid, whose methods take a state and return a later one.

    It owns work arrays, so give each thread its own model.
    """

    grid: Grid
    atmosphere: Atmosphere
    cfl: float
    """The advective Courant number that limits a step."""
    max_dt: float | None = None
    """The longest step in seconds, or None for no limit."""
    first_steps: tuple[float, ...] = ()
    """The lengths of a run's first steps, in seconds, in place of those two limits."""
    probes: tuple[tuple[float, float], ...] = ()
    """The points (x, z) at which a run records the pressure perturbation."""
    threads: int = 1
    viscosity: float = 0.0
    """The viscosity κ, in m²/s."""

    def __post_init__(self) -> None:
        limits = [("cfl", self.cfl), ("max_dt", self.max_dt), ("threads", self.threads)]
        for name, value in limits + [("first_steps", dt) for dt in self.first_steps]:
            if value is not None and not value > 0:
                raise ValueError(f"{name} must be positive, not {value}")
        if not 0 <= self.viscosity < math.inf:
            raise ValueError(f"viscosity must be finite and not negative, not {self.viscosity}")

    def __reduce__(self) -> tuple[Any, ...]:
        """Copies and pickles go without the work arrays and threads."""
        return type(self), tuple(getattr(self, name) for name in self.__dataclass_fields__)

    @cached_property
    def _scheme(self) -> "Scheme":
        from da_model.numerics.scheme import Scheme  # Imported late, as numba takes a second.

        return Scheme(self.grid, self.atmosphere, self.threads)

    def check_fit(self, state: State) -> None:
        """Raise StateError unless the state has this model's fields, in this grid's shapes."""
        if self.atmosphere.coriolis and state.rho_v is None:
            raise StateError("the model rotates, but the state has no rho_v")
        if not self.atmosphere.coriolis and state.rho_v is not None:
            raise StateError("the state has rho_v, but the model does not rotate")
        for name, values in state.fields.items():
            shape = self.grid.node_shape if name == "pi_prime" else self.grid.cell_shape
            if values.shape != shape:
                found = " × ".join(map(str, values.shape[::-1]))
                raise StateError(
                    f"{name} has {found} points, but the model has {shape[1]} × {shape[0]}"
                )

    def step_size(self, state: State, until: float) -> float:
        """Return the length in seconds of the next step toward the model time `until`.

        It is the least of the CFL limit, `max_dt`, the viscous limit and the time left. At a run's
        start, `first_steps` take the place of the first two.
        """
        self.check_fit(state)
        left = until - state.time
        if not left > 0:
            raise ValueError(f"cannot step to {until:g} s: the state is at {state.time:g} s")
        u, w = self._scheme.top_speeds(state)
        if not (u < RUNAWAY_SPEED and w < RUNAWAY_SPEED):
            state.check()
            raise ModelError(
                f"the flow has blown up to {max(u, w):.3g} m/s, at model time {state.time:g} s"
            )
        if state.step < len(self.first_steps):
            dt = self.first_steps[state.step]
        else:
            rate = max(u / self.grid.dx, w / self.grid.dz)
            dt = min(self.cfl / rate if rate else math.inf, self.max_dt or math.inf)
        dt = min(dt, VISCOUS_SAFETY * longest_step(self.grid, self.viscosity))
        return float(left if left <= dt * (1 + SLIVER) else dt)

    def step(self, state: State, dt: float, regime: str = "compressible") -> State:
        """Take one `compressible` or `pseudo-incompressible` step of `dt` seconds."""
        _check_choice("regime", regime, ALPHA)
        if not 0 < dt < math.inf:
            raise ValueError(f"dt must be positive and finite, not {dt}")
        if state.time + dt == state.time:
            raise ModelError(f"a step of {dt:g} s does not advance model time {state.time:g} s")
        if dt >= (longest := longest_step(self.grid, self.viscosity)):
            raise ValueError(f"with this viscosity, dt must be below {longest:.3g} s, not {dt:g}")
        self.check_fit(state)
        state = self._scheme.step(state, float(dt), ALPHA[regime])
        return diffuse(state, self.grid, self.viscosity, dt) if self.viscosity else state

    def blend(self, state: State, until: float, pressure: str = "half") -> State:
        """Remove sound by one pseudo-incompressible step, from and to a compressible state."""
        _check_choice("pressure", pressure, PRESSURES)
        dt = self.step_size(state, until)
        state.check()
        blended = self._convert(state, sign=-1)
        blended = self.step(blended, dt, "pseudo-incompressible")
        if pressure == "half":
            blended = replace(blended, pi_prime=self._scheme.half_pressure(blended, dt))
        return _landed(self._convert(blended, sign=+1), until)

    def steps(
        self, state: State, until: float, regime: str = "compressible", pressure: str = "half"
    ) -> Iterator[State]:
        """Yield the state after each step, up to the model time `until`.

        The regime `blended` is one blending step, and then compressible ones.
        """
        _check_choice("regime", regime, REGIMES)
        _check_choice("pressure", pressure, PRESSURES)
        if not math.isfinite(until):
            raise ValueError(f"until must be finite, not {until}")
        while not _arrived(state, until):
            if regime == "blended":
                state, regime = self.blend(state, until, pressure), "compressible"
            else:
                state = _landed(self.step(state, self.step_size(state, until), regime), until)
            yield state

    def forecast(
        self, state: State, until: float, regime: str = "compressible", pressure: str = "half"
    ) -> State:
        """Return the state at the model time `until`. The arguments are those of `steps`."""
        last = state
        for later in self.steps(state, until, regime, pressure):
            last = later
        return last

    def project(self, state: State) -> State:
        """Return the state with div(Pv) = 0, by an implicit pseudo-incompressible step of 1 s."""
        self.check_fit(state)
        return self._scheme.project(state)

    def _convert(self, state: State, sign: int) -> State:
        """Take π′ out of P (−1) or put it in (+1), keeping Θ and the velocity."""
        pi_prime = state.pi_prime - self.grid.node_mean(state.pi_prime)
        exner = self.exner(state.P) + sign * self.to_cells(pi_prime)
        if not exner.min() > 0:
            raise ModelError(
                f"pi_prime is so large that P is not positive after blending, "
                f"at model time {state.time:g} s"
            )
        P = self.atmosphere.from_exner(exner)
        ratio = P / state.P
        fields = {name: ratio * q for name, q in state.fields.items() if name.startswith("rho")}
        return State(**fields, P=P, pi_prime=pi_prime, time=state.time, step=state.step)

    def pressure_perturbation(self, state: State) -> Array:
        """p′ in each cell, in Pa: the part of the pressure that is due to π′."""
        return self._p_prime(state, state.P, self.to_cells(state.pi_prime))

    def probe(self, state: State, points: Iterable[Sequence[float]]) -> Array:
        """Return the pressure perturbation in Pa, in the cells that hold the (x, z) `points`."""
        rows, columns = self.grid.node_shape
        pi = state.pi_prime.item
        P, pi_c = [], []
        for x, z in points:
            j, i = self.grid.cell_at(x, z)
            up, right = (j + 1) % rows, (i + 1) % columns
            P.append(state.P.item(j, i))
            pi_c.append(((pi(j, i) + pi(j, right)) + (pi(up, i) + pi(up, right))) / 4)
        return self._p_prime(state, np.array(P), np.array(pi_c))

    def _p_prime(self, state: State, P: Array, pi_c: Array) -> Array:
        exner, pressure = self.exner(P), self.atmosphere.pressure
        return pressure(exner) - pressure(exner - (pi_c - self.grid.node_mean(state.pi_prime)))

    def exner(self, P: Array) -> Array:
        """The Exner pressure Π(P)."""
        return self.atmosphere.exner(P)

    def pressure(self, P: Array) -> Array:
        """Return the pressure in Pa, from P = ρΘ."""
        return self.atmosphere.pressure(self.exner(P))

    def divergence(self, u: Array, w: Array) -> Array:
        """The divergence at nodes of a vector in cells."""
        return self.grid.divergence(u, w)

    def to_cells(self, nodes: Array) -> Array:
        """Average values on nodes to cells: each cell gets the mean of its four corners."""
        return self.grid.to_cells(nodes)


def _check_choice(name: str, value: str, allowed: Iterable[str]) -> None:
    if value not in allowed:
        raise ValueError(f"{name} must be one of {', '.join(allowed)}, not {value!r}")


def _arrived(state: State, until: float) -> bool:
    return math.isclose(state.time, until, rel_tol=1e-14)


def _landed(state: State, until: float) -> State:
    """Set the time to exactly `until` if only rounding keeps it from that."""
    return replace(state, time=until) if _arrived(state, until) else state
