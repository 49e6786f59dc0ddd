"""Sums of any smooth function over the lags to all earlier events, at a cost near O(n).

Short lags are kept as exact pairs. Longer ones fall in panels whose widths grow geometrically, and within a panel a
function is replaced by its Chebyshev interpolant. The sums of each Chebyshev polynomial over the earlier events
depend on the event times alone, so they are computed once, and any function then costs one matrix product.
"""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from numpy.polynomial import chebyshev

from dhp_jax.recursions.padding import pad

_PAIRS_AN_EVENT = 1
_READERS_AT_ONCE = 8192  # Their sums stay in the processor's cache.


def _nearest_cut(times: np.ndarray, most: int, span: float) -> float:
    """About the longest lag under which there are at most `most` pairs."""
    low, high = np.log(span) - 40, np.log(span)
    for _ in range(10):
        middle = (low + high) / 2
        pairs = np.sum(
            np.arange(len(times))
            - np.searchsorted(times, times - np.exp(middle), side="right").clip(max=np.arange(len(times)))
        )
        low, high = (middle, high) if pairs <= most else (low, middle)
    return float(np.exp(low))


def _shifted(sums: np.ndarray, shift: np.ndarray) -> np.ndarray:
    """Sums of z^k become those of (z + shift)^k, in place, by Pascal's triangle."""
    for lowest in range(1, len(sums)):
        sums[lowest:] += shift * sums[lowest - 1 : -1]
    return sums


def _power_sums(
    times: np.ndarray, readers: np.ndarray, first: np.ndarray, stop: np.ndarray, near: float, width: float, terms: int
) -> np.ndarray:
    """For each reader, the sums of z^k over events `first` to `stop`, where z is the lag scaled to [-1, 1].

    Time is cut into cells of the panel's width, with powers taken about each cell's middle, so that no large numbers
    are subtracted. A reader's window covers the end of one cell and the start of the next.
    """
    cells = np.floor(times / width)
    local, prefixes = -2 * (times / width - cells - 0.5), np.zeros((terms, len(times) + 1))
    power = np.ones(len(times))
    for prefix in prefixes:
        np.cumsum(power, out=prefix[1:])
        power = power * local
    own = np.floor((readers - near) / width)
    split, total = np.searchsorted(cells, own).clip(first, stop), np.zeros((terms, len(readers)))
    for cell, low, high in ((own - 1, first, split), (own, split, stop)):
        shift = 2 * ((readers - near) / width - cell - 1)
        for start in range(0, len(readers), _READERS_AT_ONCE):
            some = slice(start, start + _READERS_AT_ONCE)
            total[:, some] += _shifted(prefixes.take(high[some], 1) - prefixes.take(low[some], 1), shift[some])
    return total


class Panels(eqx.Module):
    """The last reader is the end of the window, and the others are the events."""

    edges: Any
    moments: Any  # (panel x term, rows)
    pair_lags: Any
    pair_rows: Any  # Past the last row, for padding.
    end_moments: Any
    end_lags: Any  # The short lags to the end of the window, padded with negative numbers.

    def __init__(self, times: np.ndarray, end: float, rows: int, ratio: float, terms: int) -> None:
        readers, size = np.append(times, end), len(times)
        cut = _nearest_cut(readers, _PAIRS_AN_EVENT * rows, end)
        count = -(-int(np.ceil(np.log(end / cut) / np.log(ratio) + 1e-9)) // 2) * 2
        self.edges = cut * ratio ** np.arange(count + 1)
        to_chebyshev = np.array([pad(chebyshev.cheb2poly(row), terms) for row in np.eye(terms)])
        self.moments, self.end_moments = np.zeros((count * terms, rows)), np.zeros(count * terms)
        stop = closest = np.searchsorted(times, readers - cut, side="right").clip(max=np.arange(size + 1))
        for panel, (near, far) in enumerate(zip(self.edges, self.edges[1:], strict=False)):
            first, place = (
                np.searchsorted(times, readers - far, side="right").clip(max=stop),
                slice(panel * terms, (panel + 1) * terms),
            )
            sums = to_chebyshev @ _power_sums(times, readers, first, stop, near, far - near, terms)
            self.moments[place, :size], self.end_moments[place], stop = sums[:, :-1], sums[:, -1], first
        numbers = np.arange(size) - closest[:-1]
        later = np.repeat(np.arange(size), numbers)
        earlier = later - 1 - (np.arange(len(later)) - np.repeat(np.cumsum(numbers) - numbers, numbers))
        spare = (0, _PAIRS_AN_EVENT * rows - len(later))
        self.pair_lags = np.pad(times[later] - times[earlier], spare, constant_values=cut)
        self.pair_rows = np.pad(later, spare, constant_values=rows).astype(np.int32)
        self.end_lags = np.pad(last := end - times[closest[-1] :], (0, 32 - len(last) % 32), constant_values=-1.0)

    @property
    def terms(self) -> int:
        return len(self.moments) // (len(self.edges) - 1)

    def lags_at(self, points: np.ndarray) -> Any:
        """The lags at these points of [-1, 1] in each panel."""
        return (self.edges[:-1, None] * (1 - points) + self.edges[1:, None] * (1 + points)) / 2

    def coefficients(self, function: Callable[[Any], Any]) -> Any:
        nodes = chebyshev.chebpts1(self.terms)
        return function(self.lags_at(nodes)) @ np.linalg.inv(chebyshev.chebvander(nodes, self.terms - 1)).T

    def sums(self, function: Callable[[Any], Any]) -> Float[Array, "rows"]:
        """At each event, the function summed over the lags to all earlier ones."""
        far = jnp.asarray(self.coefficients(function).ravel()) @ self.moments
        return far.at[self.pair_rows].add(function(self.pair_lags), mode="drop", indices_are_sorted=True)

    def at_end(self, function: Callable[[Any], Any]) -> Float[Array, ""]:
        near = jnp.where(self.end_lags > 0, function(jnp.where(self.end_lags > 0, self.end_lags, self.edges[0])), 0.0)
        return self.coefficients(function).ravel() @ self.end_moments + near.sum()

    def errors(self, function: Callable[[Any], Any]) -> tuple[Float[Array, "rows"], Float[Array, ""]]:
        """Bounds on the errors of `sums` and `at_end`: each panel's events times its interpolant's largest error."""
        points = chebyshev.chebpts2(4 * self.terms + 1)
        fitted = self.coefficients(function) @ chebyshev.chebvander(points, self.terms - 1).T
        worst = 1.1 * jnp.abs(fitted - function(self.lags_at(points))).max(1)  # With room for peaks between the points.
        return worst @ self.moments[:: self.terms], worst @ self.end_moments[:: self.terms]
