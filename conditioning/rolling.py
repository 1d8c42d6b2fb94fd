"""The sample covariance of a moving window, updated row by row, with its drift bounded."""

import numpy as np
from numba import types

from ..core.jit import COUNT, MATRIX, MATRIX_IN, kernel
from ..core.types import Array, Positions

# An update leaves a rounding of the largest variance so far. Starting afresh when a variance has
# fallen this far, or after this many updates, keeps every correlation within 1e-11.
_FALL, _MOST_UPDATES = 100.0, 400
_ROWS = types.int64[::1]


class RollingCovariance:
    """The covariances of windows ``table[first:end]``, asked for in order."""

    def __init__(self, table: Array) -> None:
        n = table.shape[1]
        self.table, self.cov = np.ascontiguousarray(table), np.empty((n, n))
        self.vectors, self.place = np.empty((4, n)), np.array([0, 0, _MOST_UPDATES])

    def at(self, first: int, end: int) -> Array:
        """Return one window's covariance. The next call overwrites it."""
        if not _move(self.table, first, end, self.place, self.vectors, self.cov):
            self._restart(first, end)
        return self.cov

    def stack(self, firsts: Positions, ends: Positions) -> Array:
        """Return many windows' covariances."""
        out, done = np.empty((len(ends), *self.cov.shape)), 0
        while done < len(ends):
            out[done] = self.at(firsts[done], ends[done])
            state = self.place, self.vectors, self.cov
            done = _fill(self.table, firsts, ends, done + 1, *state, out)
        return out

    def _restart(self, first: int, end: int) -> None:
        self.vectors[0] = self.table[first:end].mean(axis=0)
        centred = (self.table[first:end] - self.vectors[0]) / np.sqrt(end - first - 1)
        np.matmul(centred.T, centred, out=self.cov)
        self.vectors[1], self.place[:] = self.cov.diagonal(), (first, end, 0)


def _update_plainly(cov: Array, keep: float, p: Array, q: Array) -> None:
    cov *= keep
    cov += np.outer(p, q) + np.outer(q, p)


@kernel(plain=_update_plainly, borrows=True, exact=True)
def _update(cov: Array, keep: float, p: Array, q: Array) -> None:
    for i in range(len(p)):
        row, a, b = cov[i], p[i], q[i]
        for j in range(len(p)):
            row[j] = keep * row[j] + (a * q[j] + b * p[j])


@kernel((MATRIX_IN, COUNT, COUNT, _ROWS, MATRIX, MATRIX), borrows=True)
def _move(table: Array, first: int, end: int, place: Positions, vectors: Array, cov: Array) -> bool:
    """Update to another window. Return False if starting afresh is quicker or safer."""
    mean, peak, p, q = vectors[0], vectors[1], vectors[2], vectors[3]
    dropped, added = first - place[0], end - place[1]
    if not 0 <= dropped <= added <= (end - first) // 16 + 1 or place[2] + added > _MOST_UPDATES:
        return False
    for _ in range(added):
        new, old, rows = table[place[1]], table[place[0]], place[1] - place[0]
        slides = place[0] < first
        for i in range(len(mean)):
            if slides:
                p[i] = new[i] - old[i]
                q[i] = 0.5 * (new[i] + old[i] - 2.0 * mean[i] - p[i] / rows) / (rows - 1)
                mean[i] += p[i] / rows
            else:
                p[i] = new[i] - mean[i]
                q[i] = 0.5 * p[i] / (rows + 1)
                mean[i] += p[i] / (rows + 1)
        _update(cov, 1.0 if slides else (rows - 1) / rows, p, q)
        place[0], place[1], place[2] = place[0] + slides, place[1] + 1, place[2] + 1
        for i in range(len(mean)):
            peak[i] = max(peak[i], cov[i, i], abs(mean[i] * p[i]) / rows)
            if not peak[i] <= _FALL * cov[i, i]:
                place[2] = _MOST_UPDATES + 1  # every later call must start afresh too
                return False
    return True


@kernel(
    (MATRIX_IN, _ROWS, _ROWS, COUNT, _ROWS, MATRIX, MATRIX, types.float64[:, :, ::1]), borrows=True
)
def _fill(
    table: Array,
    firsts: Positions,
    ends: Positions,
    done: int,
    place: Positions,
    vectors: Array,
    cov: Array,
    out: Array,
) -> int:
    while done < len(ends) and _move(table, firsts[done], ends[done], place, vectors, cov):
        _copy(cov, out[done])
        done += 1
    return done


@kernel(plain=lambda source, target: np.copyto(target, source), borrows=True)
def _copy(source: Array, target: Array) -> None:
    for i in range(len(source)):
        for j in range(len(source)):
            target[i, j] = source[i, j]
