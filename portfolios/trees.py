"""Distances between assets, and the trees that the hierarchical rules walk."""

import os
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np

from ..core.checks import correlation_of, one_of
from ..core.types import Array, Flags, Positions

LINKAGES = ("single", "complete", "average", "ward")
DISTANCES = ("second-order", "plain")
_REFERENCE_SAMPLES = 100
# From here the references are drawn on every core, and multiplied in float32. Its rounding is a
# thousandth of their own spread.
_MANY_ASSETS = 150
_BAND = 96  # rows


class Tree(NamedTuple):
    """An agglomerative tree. Node k covers ``order[starts[k] : starts[k] + sizes[k]]``.

    Assets are nodes 0 to n − 1, and the merges follow by increasing height.
    """

    merges: Array  # SciPy's linkage matrix
    order: Positions
    starts: Positions
    sizes: Positions

    def members(self, node: int) -> Positions:
        """Return the assets under a node."""
        return self.order[self.starts[node] : self.starts[node] + self.sizes[node]]

    def splits(self, clusters: int) -> list[tuple[int, int, int]]:
        """List node, left and right for the last ``clusters - 1`` merges, the root first."""
        n = len(self.order)
        rows = range(n - 2, n - 1 - clusters, -1)
        return [(n + k, int(self.merges[k, 0]), int(self.merges[k, 1])) for k in rows]


def row_distances(points: Array) -> Array:
    """Return the Euclidean distances between rows."""
    from scipy.spatial.distance import cdist

    if len(points) <= 100:
        return cdist(points, points)
    centred = points - points.mean(axis=0)
    squares = centred @ centred.T
    norms = squares.diagonal()[:, None] + squares.diagonal()
    squares *= -2
    squares += norms
    close = squares < 1e-4 * norms  # where the product form cancels, subtract directly
    np.fill_diagonal(close, False)
    for i in np.flatnonzero(close.any(axis=1)):
        squares[i, close[i]] = ((points[close[i]] - points[i]) ** 2).sum(axis=1)
    return np.sqrt(squares, out=squares)


def asset_distances(matrix: Array, distance: str) -> Array:
    """Return d = √((1 − ρ)/2) if "plain", or else the distances between the rows of d."""
    one_of(distance, DISTANCES, "distance")
    correlation = correlation_of(matrix)
    plain = correlation + correlation.T
    plain *= -0.25
    plain += 0.5
    np.sqrt(plain.clip(0, 1, out=plain), out=plain)
    np.fill_diagonal(plain, 0)
    return plain if distance == "plain" else row_distances(plain)


def agglomerate(distances: Array, linkage: str, optimal: bool = False) -> Tree:
    """Cluster on the upper triangle of a matrix, with ``optimal`` leaf ordering if asked."""
    from scipy.cluster import hierarchy
    from scipy.spatial.distance import squareform

    one_of(linkage, LINKAGES, "linkage")
    n = len(distances)
    merges = (
        hierarchy.linkage(squareform(distances, checks=False), linkage, optimal_ordering=optimal)
        if n > 1
        else np.empty((0, 4))
    )
    sizes, starts = [1] * n + merges[:, 3].astype(int).tolist(), [0] * (2 * n - 1)
    for node, (left, right) in reversed(list(enumerate(merges[:, :2].astype(int).tolist(), n))):
        starts[left], starts[right] = starts[node], starts[node] + sizes[left]
    return Tree(merges, np.argsort(starts[:n]), np.array(starts), np.array(sizes))


def divide(distances: Array) -> tuple[Positions, Array]:
    """Build the DIANA tree (Kaufman and Rousseeuw 1990): its leaf order, and each gap's height."""
    n = len(distances)
    order, heights, pending = np.arange(n), np.zeros(n - 1), [(0, n)]
    while pending:
        first, end = pending.pop()
        if end - first > 1:
            members = order[first:end]
            inner = distances[np.ix_(members, members)]
            moved = _splinter(inner)
            left = moved == moved[0]
            cut = first + int(left.sum())
            order[first:end] = np.concatenate([members[left], members[~left]])
            heights[cut - 1] = inner.max()
            pending += [(first, cut), (cut, end)]
    return order, heights


def _splinter(distances: Array) -> Flags:
    size, totals = len(distances), distances.sum(axis=1)
    moved, to_moved, mover = np.zeros(size, dtype=bool), np.zeros(size), totals.argmax()
    for count in range(1, size):
        moved[mover] = True
        to_moved += distances[mover]
        if size - count == 1:
            break
        pull = np.where(moved, -np.inf, (totals - to_moved) / (size - count - 1) - to_moved / count)
        mover = pull.argmax()
        if pull[mover] <= 0:
            break
    return moved


def log_dispersions(points: Array, tree: Tree, most: int) -> Array:
    """Return log W_k for k = 1 to ``most`` clusters, with unsquared distances between rows."""
    return _log_dispersions(row_distances(points[tree.order]), tree, most)


def _log_dispersions(distances: Array, tree: Tree, most: int) -> Array:
    n, (left, right) = len(distances), tree.merges[:, :2].astype(np.intp).T
    # The upper triangle falls into blocks, one for the pairs that each merge joins. A block is
    # known by its first column, and summed a row at a time. Column 0 collects the rest.
    heights = tree.sizes[left]
    cuts = np.repeat(tree.starts[right], heights)
    rows = cuts + np.arange(len(cuts)) - np.repeat(heights.cumsum(), heights)
    edges = np.sort(np.append(rows * n + cuts, np.arange(n) * n))
    joined = np.bincount(edges % n, np.add.reduceat(distances.ravel(), edges), n)
    sums = np.append(0, joined[1:].cumsum())
    cost = (sums[tree.starts + tree.sizes - 1] - sums[tree.starts]) / (2 * tree.sizes)
    changes = (cost[left] + cost[right] - cost[n:])[::-1][: most - 1]
    return np.log(np.append(cost[-1], changes).cumsum().clip(min=1e-12))


def gap_clusters(distances: Array, tree: Tree, linkage: str, seed: int) -> int:
    """Choose the number of clusters by the gap statistic, in HierPortfolios' variant."""
    n, most = len(distances), len(distances) // 2
    if most <= 2:
        return min(n, 2)
    centre = distances.mean(axis=0)
    axes = np.linalg.svd(distances - centre)[2]
    rotated = (distances - centre) @ axes.T
    precision = np.float32 if n >= _MANY_ASSETS else np.float64
    low, span = rotated.min(axis=0), np.ptp(rotated, axis=0)
    middle, axes = ((low + span / 2) @ axes + centre).astype(precision), axes.astype(precision)

    def reference(k: int) -> Array:
        rng = np.random.Generator(np.random.PCG64(seed).advance(k * n * n))  # one stream for all
        points = (rng.random((n, n)) - 0.5).astype(precision) * span.astype(precision)
        # The variant reads the lower triangle as dissimilarities, which Ward's rule squares.
        lower = _upper_product(axes.T, points)
        lower += middle[:, None]
        own = agglomerate(np.abs(lower) if linkage == "ward" else lower, linkage)
        return _log_dispersions(_scattered_distances(points[own.order]), own, most)

    if n < _MANY_ASSETS:
        references = list(map(reference, range(_REFERENCE_SAMPLES)))
    else:
        from threadpoolctl import threadpool_limits

        with threadpool_limits(1), ThreadPoolExecutor(min(os.cpu_count() or 1, 8)) as pool:
            references = list(pool.map(reference, range(_REFERENCE_SAMPLES)))
    gaps = np.mean(references, axis=0) - log_dispersions(distances, tree, most)
    errors = np.sqrt(1 + 1 / _REFERENCE_SAMPLES) * np.std(references, axis=0, ddof=1)
    enough = np.append(gaps[:-1] >= gaps[1:] - errors[1:], True)
    return max(2, int(enough.argmax()) + 1)


def _scattered_distances(points: Array) -> Array:
    """Return the upper triangle of the distances between random points, which do not cancel."""
    squares = _upper_product(points, points)
    norms = squares.diagonal().copy()
    squares *= -2
    squares += norms
    squares += norms[:, None]
    return np.sqrt(np.abs(squares, out=squares), out=squares)


def _upper_product(first: Array, second: Array) -> Array:
    """Return ``first @ second.T``, without the work on most of the lower triangle."""
    product = np.zeros((len(first), len(second)), first.dtype)
    for top in range(0, len(first), _BAND):
        np.matmul(first[top : top + _BAND], second[top:].T, out=product[top : top + _BAND, top:])
    return product
