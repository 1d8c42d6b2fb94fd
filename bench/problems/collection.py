"""The frozen collection of problems with exact answers, and its export for other languages."""

import functools
import hashlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from ...core import InputError
from ...core.checks import whole_number
from ...core.files import check_writable, csv_text, write_file
from ...core.types import Array, PathLike
from .planted import Blueprint
from .recipes import VERSION_1, Recipe

_VERSIONS = {1: VERSION_1}
_READ_ME = """\
The ercbench collection, version {version}: simulated risk budgeting problems with exact answers.

index.csv   a row for each problem: name, family, assets, solvable, and the SHA-256 of NAME.f64
NAME.f64    the covariance: n x n little-endian float64. It is symmetric, so either order will do.
NAME.csv    a row for each asset: its budget, and its weight in the answer. Both sum to 1.
            Where no solution exists the weights are NaN, and a solver should say so.

R       cov <- matrix(readBin("market-20.f64", "double", 20^2, endian = "little"), 20)
Julia   cov = ltoh.(read!("market-20.f64", Matrix{{Float64}}(undef, 20, 20)))
MATLAB  cov = fread(fopen("market-20.f64", "r", "ieee-le"), [20 20], "double");
Python  cov = numpy.fromfile("market-20.f64", "<f8").reshape(20, 20)
"""


@dataclass(frozen=True)
class PlantedProblem:
    """One problem of the collection. Its arrays are built anew each time that they are read.

    Attributes
    ----------
    name, family : str
    assets : int
    """

    name: str
    family: str
    assets: int
    _recipe: Recipe = field(repr=False)

    @property
    def solvable(self) -> bool:
        """Whether a solution exists."""
        return self._recipe.hedging is not None

    @property
    def cov(self) -> Array:
        """The covariance, with the same bits on every platform."""
        return _blueprint(self).covariance()

    @property
    def budgets(self) -> Array:
        """The risk budgets, summing to 1."""
        return _blueprint(self).shares()

    @property
    def answer(self) -> Array | None:
        """The exact weights, rounded to float64; or None where no solution exists."""
        return _blueprint(self).weights()


@functools.lru_cache(maxsize=1)
def _blueprint(problem: PlantedProblem) -> Blueprint:
    return problem._recipe.blueprint(problem.name, problem.assets)


def collection(version: int = 1) -> Sequence[PlantedProblem]:
    """Return a frozen collection of simulated problems whose answers are known exactly.

    Parameters
    ----------
    version : int
        A version never changes, so results on it can be compared between papers.

    Returns
    -------
    sequence of problems
        Each has ``name``, ``assets``, ``cov``, ``budgets`` and ``answer``. The answer is None
        where no solution exists.

    Examples
    --------
    >>> problem = collection()[0]
    >>> problem.name, problem.cov.shape
    ('market-5', (5, 5))
    """
    if whole_number(version, "version") not in _VERSIONS:
        raise InputError(f"the collection has no version {version}; the latest is {max(_VERSIONS)}")
    return tuple(
        PlantedProblem(f"{family}-{n}", family, n, recipe)
        for family, recipe in _VERSIONS[version].items()
        for n in recipe.sizes
    )


def write_collection(
    folder: PathLike, version: int, progress: Callable[[int, int, str], None]
) -> None:
    """Write every problem as plain files. The index comes last, and so shows that all are there."""
    problems, target, index = collection(version), Path(folder), []
    check_writable(target)
    for done, problem in enumerate(problems):
        progress(done, len(problems), problem.name)
        matrix, answer = problem.cov.astype("<f8").tobytes(), problem.answer
        weights = ["NaN"] * problem.assets if answer is None else answer.tolist()
        rows = zip(problem.budgets.tolist(), weights, strict=True)
        write_file(target / f"{problem.name}.f64", matrix)
        write_file(target / f"{problem.name}.csv", csv_text(["budget", "weight"], rows))
        checksum = hashlib.sha256(matrix).hexdigest()
        index.append(
            [problem.name, problem.family, problem.assets, int(problem.solvable), checksum]
        )
    write_file(target / "README.txt", _READ_ME.format(version=version))
    header = ["name", "family", "assets", "solvable", "sha256"]
    write_file(target / "index.csv", csv_text(header, index))
