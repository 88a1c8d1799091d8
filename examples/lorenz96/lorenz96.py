import numpy as np


def forecast(state, start, end, forcing, dt=0.05):
    def tendency(u):
        return (np.roll(u, -1) - np.roll(u, 2)) * np.roll(u, 1) - u + forcing

    u = state["u"].values
    for _ in range(round((end - start) / dt)):  # Runge and Kutta's fourth-order steps
        k1 = tendency(u)
        k2 = tendency(u + dt / 2 * k1)
        k3 = tendency(u + dt / 2 * k2)
        k4 = tendency(u + dt * k3)
        u = u + dt / 6 * (k1 + 2 * k2 + 2 * k3 + k4)
    return state.assign(u=("x", u))
