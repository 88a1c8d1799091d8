"""The kernels' specification: the scheme in NumPy, with conserved variables and dense matrices.

Fields are a dict of P, rho, and rho times each name in CARRIED.
"""

import numpy as np

from da_model import State

CP = 1.4 * 287.4 / 0.4
CARRIED = ("u", "w", "chi_prime", "v")


def two_point(cells, periodic, first, second):
    """The matrix that gives a cell first × its first node + second × its second."""
    own = np.eye(cells, cells + (not periodic))
    return first * own + second * np.roll(own, 1, axis=1)


class Twin:
    def __init__(self, model):
        grid = self.grid = model.grid
        self.air = model.atmosphere
        mean_x = two_point(grid.nx, True, 0.5, 0.5)
        mean_z = two_point(grid.nz, not grid.walls, 0.5, 0.5)
        self.Gx = np.kron(mean_z, two_point(grid.nx, True, -1, 1) / grid.dx)
        self.Gz = np.kron(two_point(grid.nz, not grid.walls, -1, 1) / grid.dz, mean_x)
        self.M = np.kron(mean_z, mean_x)
        z = grid.z[:, None]
        self.chi_bar = self.background(z)
        self.chi_bar_z = (
            self.background(z + grid.dz / 2) - self.background(z - grid.dz / 2)
        ) / grid.dz

    def background(self, z):
        air = self.air
        return np.exp(-(air.buoyancy_frequency**2) * z / (air.gravity or 1)) / 300

    def grad(self, nodes):
        return [(G @ nodes.ravel()).reshape(self.grid.cell_shape) for G in (self.Gx, self.Gz)]

    def div(self, u, w):
        return -(self.Gx.T @ u.ravel() + self.Gz.T @ w.ravel()).reshape(self.grid.node_shape)

    def to_cells(self, nodes):
        return (self.M @ nodes.ravel()).reshape(self.grid.cell_shape)

    def to_nodes(self, cells):
        return (self.M.T @ cells.ravel()).reshape(self.grid.node_shape)

    def exner(self, P):
        return (287.4 * P / self.air.p_ref) ** 0.4

    def capacity(self, P):
        return self.to_nodes(P / (0.4 * self.exner(P)))

    def fields(self, state):
        rho_v = 0 * state.rho if state.rho_v is None else state.rho_v
        chi_prime = state.rho * (state.rho / state.P - self.chi_bar)
        carried = {"u": state.rho_u, "w": state.rho_w, "chi_prime": chi_prime, "v": rho_v}
        return {"P": state.P, "rho": state.rho, **carried}

    def shifted(self, q, dj, di, odd=False):
        """q[j + dj, i + di], wrapped or mirrored."""
        nz = self.grid.nz
        extended = np.vstack([q, -q[::-1] if odd else q[::-1]]) if self.grid.walls else q
        return np.roll(extended, (-dj, -di), axis=(0, 1))[:nz]

    def face_fluxes(self, q):
        """For x and for z, F at the face before each cell and at the face after it."""
        Pu, Pw = q["P"] * q["u"] / q["rho"], q["P"] * q["w"] / q["rho"]
        weights = {-1: 0.125, 0: 0.25, 1: 0.125}
        x = [
            sum(a * self.shifted(Pu, along, i) for along, a in weights.items() for i in pair)
            for pair in ((-1, 0), (0, 1))
        ]
        z = [
            sum(a * self.shifted(Pw, j, along, True) for along, a in weights.items() for j in pair)
            for pair in ((-1, 0), (0, 1))
        ]
        return {"x": x, "z": z}

    def change(self, q, flux, axis, tau, traced):
        dj, di, h = (0, 1, self.grid.dx) if axis == "x" else (1, 0, self.grid.dz)
        before, after = flux[axis]
        courant = traced * tau / h * (before + after) / (2 * q["P"])

        def faces(name):
            def value(n):
                if name != "chi":
                    return self.shifted(q[name] / q["rho"], n * dj, n * di, name == "w")
                z = self.grid.z[:, None] + n * dj * self.grid.dz
                departure = q["rho"] / q["P"] - self.chi_bar
                return self.shifted(departure, n * dj, n * di) + self.background(z)

            def edge(n, side):
                slope = (value(n + 1) - value(n - 1)) / 2
                return value(n) + slope / 2 * (side - self.shifted(courant, n * dj, n * di))

            return np.array(
                [
                    np.where(before > 0, edge(-1, +1), edge(0, -1)),
                    np.where(after > 0, edge(0, +1), edge(1, -1)),
                ]
            )

        fluxes = {"P": np.array([before, after])}
        fluxes["rho"] = fluxes["P"] * faces("chi")
        fluxes |= {name: fluxes["rho"] * faces(name) for name in CARRIED}
        return {name: tau / h * (F[0] - F[1]) for name, F in fluxes.items()}

    def explicit(self, q, pi, delta):
        f, g = self.air.coriolis, self.air.gravity
        pi_x, pi_z = self.grad(pi)
        return q | {
            "u": q["u"] + delta * (f * q["v"] - CP * q["P"] * pi_x),
            "v": q["v"] - delta * f * (q["u"] - q["rho"] * self.air.geostrophic_wind),
            "w": q["w"] - delta * q["P"] * (CP * pi_z + g * q["chi_prime"] / q["rho"]),
            "chi_prime": q["chi_prime"] - delta * q["w"] * self.chi_bar_z,
        }

    def matrix(self, D, Kx, Kz):
        """D − div(K grad)"""
        along_x, along_z = (self.Gx.T * Kx.ravel()) @ self.Gx, (self.Gz.T * Kz.ravel()) @ self.Gz
        return np.diag(D.ravel()) + along_x + along_z

    def solve(self, D, Kx, Kz, source):
        """Of a singular problem's solutions, the least in the norm weighted by volume."""
        scale = self.to_nodes(np.ones(self.grid.cell_shape)).ravel() ** -0.5
        scaled = scale[:, None] * self.matrix(D, Kx, Kz) * scale
        solution = np.linalg.lstsq(scaled, scale * source.ravel(), rcond=1e-12)[0]
        return (scale * solution).reshape(self.grid.node_shape)

    def implicit(self, q, pi_star, delta, alpha, k_from):
        f, g = self.air.coriolis, self.air.gravity
        theta, k = q["P"] / q["rho"], CP * k_from["P"] ** 2 / k_from["rho"]
        mu, nu = 1 / (1 + (delta * f) ** 2), 1 / (1 - delta**2 * g * theta * self.chi_bar_z)
        geostrophic = q["rho"] * self.air.geostrophic_wind
        u = geostrophic + mu * (q["u"] - geostrophic + delta * f * q["v"])
        v = mu * (q["v"] - delta * f * (q["u"] - geostrophic))
        w = nu * (q["w"] - delta * g * theta * q["chi_prime"])
        D = alpha * self.capacity(q["P"])
        source = D * pi_star - delta * self.div(theta * u, theta * w)
        pi = self.solve(D, delta**2 * k * mu, delta**2 * k * nu, source)
        push_x, push_z = (delta * k / theta * slope for slope in self.grad(pi))
        return q | {
            "u": u - mu * push_x,
            "v": v + delta * f * mu * push_x,
            "w": w - nu * push_z,
        }, pi

    def predict(self, state, delta, alpha):
        now = self.fields(state)
        flux = self.face_fluxes(now)
        x, z = (self.change(now, flux, axis, delta, traced=False) for axis in "xz")
        ahead = {name: now[name] + x[name] + z[name] for name in now}
        return self.implicit(ahead, state.pi_prime, delta, alpha, ahead if alpha else now)

    def step(self, state, dt, alpha):
        delta, q = dt / 2, self.fields(state)
        ahead, pi_half = self.predict(state, delta, alpha)
        flux = self.face_fluxes(ahead)
        pi = state.pi_prime if alpha else pi_half
        theta = q["P"] / q["rho"]
        pi_star = pi - delta * self.div(theta * q["u"], theta * q["w"]) / self.capacity(q["P"])
        q = self.explicit(q, pi, delta)
        for axis in "xzzx" if state.step % 2 else "zxxz":
            change = self.change(q, flux, axis, delta, traced=True)
            q = {name: q[name] + change[name] for name in q}
        q, pi = self.implicit(q, pi_star, delta, alpha, q)
        rho_v = None if state.rho_v is None else q["v"]
        return State(q["rho"], q["u"], q["w"], q["P"], pi, rho_v, state.time + dt, state.step + 1)

    def convert(self, state, pi, sign):
        pi = pi - self.to_cells(pi).mean()
        P = self.air.p_ref / 287.4 * (self.exner(state.P) + sign * self.to_cells(pi)) ** 2.5
        scaled = {name: q * P / state.P for name, q in state.fields.items() if name != "pi_prime"}
        return State(**scaled, pi_prime=pi, time=state.time, step=state.step)

    def blend(self, state, dt, pressure):
        state = self.step(self.convert(state, state.pi_prime, -1), dt, alpha=0)
        pi = self.predict(state, dt / 2, alpha=0)[1] if pressure == "half" else state.pi_prime
        return self.convert(state, pi, +1)
