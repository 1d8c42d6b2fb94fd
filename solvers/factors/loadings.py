"""Factor loadings: checking them, and splitting a risk among the factors."""

from typing import NamedTuple

import numpy as np

from ...core import InputError
from ...core.intake import indexed_by_name
from ...core.labels import as_floats, listing, name_of, positions_of, require_unique, same_labels
from ...core.types import Array, DataFrame, Labels, Series


class Loadings(NamedTuple):
    """A table of assets × factors of full rank, in the order of the covariance."""

    table: Array
    factors: Labels
    gram: Array

    def prices(self, marginal: Array) -> Array:
        """Return A⁺g: the factors' marginal risks (Roncalli and Weisang 2016)."""
        prices = np.linalg.solve(self.gram, marginal @ self.table)
        return prices + np.linalg.solve(self.gram, (marginal - self.table @ prices) @ self.table)


def checked_loadings(loadings: object, labels: Labels, n: int) -> Loadings:
    """Match loadings to the assets by name, and refuse factors that depend on each other."""
    loadings, factors = indexed_by_name(loadings), None
    loadings = loadings.to_frame() if isinstance(loadings, Series) else loadings
    table = as_floats(loadings, "loadings")
    if isinstance(loadings, DataFrame):
        factors = loadings.columns
        if not factors.is_unique:
            raise InputError(
                f"loadings names factor '{factors[factors.duplicated()][0]}' more than once"
            )
        if labels is not None and not same_labels(loadings.index, labels):
            require_unique(loadings.index, "loadings")
            if missing := [f"'{name}'" for name in labels.difference(loadings.index, sort=False)]:
                raise InputError(f"loadings has no row for assets: {listing(missing)}")
            table = table[positions_of(labels, loadings.index, len(table), "loadings")]
    if table.ndim != 2 or len(table) != n or table.size == 0:
        raise InputError(f"loadings must be {n} assets × factors; got shape {table.shape}")
    if not np.isfinite(table).all():
        i = int(np.isfinite(table).all(axis=1).argmin())
        raise InputError(f"the loadings of asset {name_of(labels, i)} are not finite")
    if n < table.shape[1]:
        raise InputError(
            f"there are fewer assets than factors ({n} against {table.shape[1]}), so the factors "
            "cannot be told apart. Add assets, even at weight 0, or drop factors"
        )
    gram = table.T @ table
    size = np.sqrt(gram.diagonal())
    size[size == 0] = 1
    spectrum, vectors = np.linalg.eigh(gram / np.outer(size, size))
    if (null := spectrum < 1e-13 * len(gram)).any():
        tied = np.flatnonzero(np.linalg.norm(vectors[:, null], axis=1) > 1e-5)
        names = listing(name_of(factors, j) for j in tied)
        fault = (
            f"factors {names} depend on each other" if len(tied) > 1 else f"factor {names} has none"
        )
        raise InputError(f"the loadings are rank-deficient: {fault}. Drop a factor")
    return Loadings(table, factors, gram)
