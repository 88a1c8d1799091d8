"""The analysis of the values at some points, where all those at one point share a transform."""

from itertools import accumulate, pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from da_letkf.arrays import Flags, Floats, Indices
from da_letkf.filter.gram import transform_by_gram
from da_letkf.filter.transform import transform

# Up to this size the Gram matrix is quick for any number of observations. A run with a small
# ensemble then seldom needs the rotations, and does not wait for them to be compiled.
_SMALL = 16


def analyse_block(
    forecasts: list[NDArray[Any]],
    masks: list[Flags | None],
    pairs: tuple[Indices, Indices, Floats],
    scaled: Floats,
    inflation: Floats,
) -> list[tuple[Floats, Flags]]:
    """Return each field's analysis, and flags for the values of a member that may change.

    A forecast is (member, ...), and runs through the points once for each of its layers. Its
    analysis has the same shape. Values that are out of reach, masked or without spread are not
    flagged, and the caller must keep them the same to the bit. `inflation` has a factor for each
    point.
    """
    counts = np.diff(pairs[0])
    members, size = len(forecasts[0]), len(counts)
    ends = accumulate((forecast[0].size // size for forecast in forecasts), initial=0)
    layers = [slice(*span) for span in pairwise(ends)]
    block = np.empty((members, layers[-1].stop, size))
    analyses = [block[:, own].reshape(f.shape) for f, own in zip(forecasts, layers, strict=True)]
    for analysis, forecast in zip(analyses, forecasts, strict=True):
        analysis[...] = forecast

    spread = block[0] != block[1]
    if not spread.all():
        spread = (block != block[0]).any(axis=0)
    changes = (counts > 0) & np.isfinite(block[0]) & spread
    for mask, own in zip(masks, layers, strict=True):
        if mask is not None:
            changes[own] &= ~mask.reshape(-1, size)

    points = np.flatnonzero(changes.any(axis=0))
    # Rotations are quicker for a few observations, and keep the digits of very accurate ones.
    # The choice rests on a point's own observations, so that no tiling shows in the result.
    few = counts[points] <= (members // 3 if members > _SMALL else 0)
    refused = transform_by_gram(block, points[~few], pairs, scaled, inflation)
    if len(left := np.concatenate([points[few], refused])):
        transform(block, left, pairs, scaled, inflation)
    return [(a, changes[own].reshape(a.shape[1:])) for a, own in zip(analyses, layers, strict=True)]
