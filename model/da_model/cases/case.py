"""What a test case consists of."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from types import EllipsisType

import numpy as np

from da_model.atmosphere import Atmosphere
from da_model.grid import Array, Grid
from da_model.model import Model
from da_model.state import State


@dataclass(frozen=True, kw_only=True)
class Case:
    """A domain, an atmosphere and a start, with the default settings of its experiments."""

    nx: int
    nz: int
    x_range: tuple[float, float]
    z_range: tuple[float, float]
    walls: bool
    atmosphere: Atmosphere
    cfl: float
    max_dt: float | None
    end: float
    """The model time at which a single run ends."""
    probes: tuple[tuple[float, float], ...]
    """The points (x, z) at which the pressure perturbation is recorded."""
    analyses: tuple[float, float, float]
    """The first analysis time, the interval and the last."""
    smoothing: float
    """The fraction of an interval that a time filter can span without smearing the flow."""
    perturbation_names: tuple[str, ...]
    """The names of the numbers in which the members' initial states differ."""
    perturbation_ranges: tuple[tuple[float, float], ...]
    """The range from which each of those numbers is drawn."""
    unperturbed: tuple[float, ...]
    """The values of those numbers when no perturbation is given."""
    start: Callable[..., State]
    """The function that makes the initial state, called as start(model, stretch, *perturbation)."""
    imbalanced_start: Callable[..., State] | None = None
    """A function like `start` whose state is out of balance, if the case has one."""
    random: bool = False
    """Whether a start also takes the generators `shared`, the same for all members, and `own`."""
    viscosity: float = 0.0
    """The default viscosity, in m²/s."""
    inflation: float | None = None
    """The default inflation of its experiments. With None, the filter's default applies."""
    region: int | None = None
    """The default side of the filter's local region, in cells. With None, the filter's applies."""

    @property
    def has_imbalanced_start(self) -> bool:
        """Whether `initial_state` can be asked for an imbalanced state."""
        return self.imbalanced_start is not None

    def model(
        self,
        *,
        nx: int | None = None,
        nz: int | None = None,
        cfl: float | None = None,
        max_dt: float | EllipsisType | None = ...,
        first_steps: Sequence[float] = (),
        coriolis: float = 0.0,
        stretch: float = 1.0,
        threads: int = 1,
        viscosity: float | None = None,
    ) -> Model:
        """Return this case's model, with these settings changed. `max_dt=None` means no limit.

        `stretch` multiplies all lengths in x, and the default of `max_dt`. `coriolis` replaces the
        atmosphere's own, which is only the default of a config.
        """
        if not math.isfinite(coriolis):
            raise ValueError(f"coriolis must be finite, not {coriolis}")
        if not 0 < stretch < math.inf:
            raise ValueError(f"stretch must be positive and finite, not {stretch}")
        if isinstance(max_dt, EllipsisType):
            max_dt = None if self.max_dt is None else stretch * self.max_dt
        grid = Grid(
            nx=self.nx if nx is None else nx,
            nz=self.nz if nz is None else nz,
            x_range=(stretch * self.x_range[0], stretch * self.x_range[1]),
            z_range=self.z_range,
            walls=self.walls,
        )
        return Model(
            grid,
            replace(self.atmosphere, coriolis=coriolis),
            cfl=self.cfl if cfl is None else cfl,
            max_dt=max_dt,
            first_steps=tuple(first_steps),
            probes=tuple((stretch * x, z) for x, z in self.probes),
            threads=threads,
            viscosity=self.viscosity if viscosity is None else viscosity,
        )

    def initial_state(
        self,
        model: Model,
        perturbation: Sequence[float] = (),
        imbalanced: bool = False,
        *,
        shared: np.random.Generator | int = 0,
        own: np.random.Generator | int = 1,
    ) -> State:
        """Return the state at time 0. `perturbation` has a value for each of `perturbation_names`.

        `shared` and `own` are the generators of a `random` case, or their seeds.
        """
        values = tuple(perturbation) or self.unperturbed
        if len(values) != len(self.unperturbed) or not all(map(math.isfinite, values)):
            names = ", ".join(self.perturbation_names)
            raise ValueError(f"a perturbation is finite numbers [{names}], not {list(values)}")
        start = self.imbalanced_start if imbalanced else self.start
        if start is None:
            raise ValueError("this case has no imbalanced start")
        stretch = (model.grid.x_range[1] - model.grid.x_range[0]) / np.ptp(self.x_range)
        generators = {"shared": np.random.default_rng(shared), "own": np.random.default_rng(own)}
        state = start(model, stretch, *values, **generators if self.random else {})
        if not isinstance(state, State):
            raise TypeError(f"a case's start must return a da_model.State, not {type(state)}")
        model.check_fit(state)
        state.check()
        return state


def on_background(model: Model, theta_prime: Array, wind: float) -> State:
    """Return a state with Θ = Θ̄ + Θ′ at the background's pressure, in a uniform wind along x."""
    grid, atmosphere = model.grid, model.atmosphere
    z = np.broadcast_to(grid.z[:, None], grid.cell_shape)
    P = atmosphere.P_bar(z)
    rho = P / (1 / atmosphere.chi_bar(z) + theta_prime)
    rho_v = np.zeros_like(rho) if atmosphere.coriolis else None
    return State(rho, wind * rho, np.zeros_like(rho), P, np.zeros(grid.node_shape), rho_v)
