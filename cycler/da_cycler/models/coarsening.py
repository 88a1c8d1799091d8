"""Averaging a finer truth onto the members' grid."""

from collections.abc import Mapping

from da_cycler.models.interface import Array


def coarsened(fields: Mapping[str, Array], nx: int) -> dict[str, Array]:
    """Reduce fields to `nx` columns by block means. π′ is taken at the nodes of both grids."""
    factor = fields["P"].shape[1] // nx
    if factor == 1:
        return dict(fields)
    return {
        name: values[::factor, ::factor].copy()
        if name == "pi_prime"
        else values.reshape(-1, factor, nx, factor).mean(axis=(1, 3))
        for name, values in fields.items()
    }
