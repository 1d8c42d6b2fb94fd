"""Risk budgeting as a JAX function, for `jit`, `grad` and `vmap`."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...core import InputError
from ...core.types import Array, BoundsLike
from . import layer

try:
    import jax
    import jax.numpy as jnp
except ModuleNotFoundError as cause:
    raise ModuleNotFoundError('this layer needs JAX: pip install "ercbench[jax]"') from cause

__all__ = ["risk_budget"]


def risk_budget(
    cov: jax.Array | ArrayLike,
    budgets: jax.Array | ArrayLike | None = None,
    *,
    bounds: BoundsLike | None = None,
) -> jax.Array:
    """Return the long-only weights whose risk shares equal the budgets, differentiably.

    The problems are solved on the CPU in float64, to an error of 1e-8 or less.

    Parameters
    ----------
    cov : array of shape (..., n, n)
        Its symmetric part is used. Mirrored entries may differ by up to 0.05 in correlation.
    budgets : array of shape (..., n), optional
        Relative, and equal by default. The leading dimensions broadcast with those of ``cov``.
    bounds : (lower, upper), optional
        Each a number, None, or one per asset, for all the problems. They get no gradient.

    Returns
    -------
    array of shape (..., n)
        In the dtype of ``cov``. It can be differentiated once, in reverse mode.

    Raises
    ------
    InputError, NoSolutionError, ConvergenceError
        As `solve` does, with the index of the first problem that failed.
        Under `jit` or `vmap`, JAX raises an error of its own that holds this message.
    """
    matrices = _as_floats(cov)
    shares = None if budgets is None else _as_floats(budgets)
    shape = layer.batch_shape(matrices.shape, None if shares is None else shares.shape)
    shares = jnp.ones(shape, matrices.dtype) if shares is None else jnp.broadcast_to(shares, shape)
    if _is_traced(*jax.tree.leaves(bounds)):
        raise InputError("bounds must be constants: they get no gradient, and cannot be traced")
    limits = layer.read_bounds(bounds, shape[-1])
    return _risk_budget(jnp.broadcast_to(matrices, (*shape, shape[-1])), shares, limits)


def _as_floats(values: jax.Array | ArrayLike) -> jax.Array:
    array = jnp.asarray(values if _holds_jax(values) else layer.without_labels(values))
    if jnp.iscomplexobj(array):
        raise InputError("cov and budgets must be real numbers")
    return array if jnp.issubdtype(array.dtype, jnp.floating) else array.astype(float)


def _holds_jax(values: object) -> bool:
    return not isinstance(values, dict) and any(
        isinstance(x, jax.Array) for x in jax.tree.leaves(values)
    )


def _is_traced(*values: object) -> bool:
    return any(isinstance(value, jax.core.Tracer) for value in values)


def _on_host(function: Callable[..., Any], results: Any, *arguments: jax.Array) -> Any:
    """Call NumPy code: directly where that is possible, so that its errors keep their types."""

    def converted(*given: jax.Array) -> Any:
        found = function(*(np.asarray(one).astype(float, copy=False) for one in given))
        return jax.tree.map(lambda values, like: values.astype(like.dtype), found, shapes)

    shapes = jax.tree.map(lambda like: jax.ShapeDtypeStruct(like.shape, like.dtype), results)
    if _is_traced(*arguments):
        return jax.pure_callback(converted, shapes, *arguments, vmap_method="broadcast_all")
    place = functools.partial(jax.device_put, device=next(iter(arguments[0].devices())))
    return jax.tree.map(place, converted(*arguments))


def _weights(cov: jax.Array, budgets: jax.Array, bounds: layer.Bounds) -> jax.Array:
    precise = cov.dtype == np.float64

    def solve(matrices: Array, shares: Array) -> Array:
        return layer.forward(matrices, shares, bounds, precise).weights.reshape(shares.shape)

    return _on_host(solve, jax.ShapeDtypeStruct(budgets.shape, cov.dtype), cov, budgets)


def _forward(cov: Any, budgets: Any, bounds: layer.Bounds) -> tuple[jax.Array, Any]:
    # Which arguments need a gradient must stay known under `jit`, so it goes in a tree's keys.
    needs = {(cov.perturbed, budgets.perturbed): None}
    return _weights(cov.value, budgets.value, bounds), (cov.value, budgets.value, needs)


def _backward(bounds: layer.Bounds, saved: Any, gradient: Any) -> tuple[jax.Array | None, ...]:
    cov, budgets, ((need_cov, need_budgets),) = saved
    if isinstance(gradient, jax.custom_derivatives.SymbolicZero):
        return None, None
    precise = cov.dtype == np.float64

    def pull_back(matrices: Array, shares: Array, g: Array) -> tuple[Array | None, Array | None]:
        # JAX may have rounded the weights to float32, and solving again is quick.
        solved = layer.forward(matrices, shares, bounds, precise)
        return layer.backward(solved, g, need_cov, need_budgets)

    results = cov if need_cov else None, budgets if need_budgets else None
    return _on_host(pull_back, results, cov, budgets, gradient)


_risk_budget = jax.custom_vjp(_weights, nondiff_argnums=(2,))
_risk_budget.defvjp(_forward, _backward, symbolic_zeros=True)
