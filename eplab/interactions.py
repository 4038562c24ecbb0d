"""Observables that are products of up to k variables, at any times in a trajectory."""

import numpy as np

from epcore._memory import require_memory
from epcore.observables import checks
from epcore.observables.artefacts import Feature
from epcore.observables.samples import Samples

from .trajectories import Trajectories, require_trajectories

_MAX_PRODUCTS = 10_000

# The factors of a product, as positions in a flattened (time, variables) trajectory.
_Product = tuple[int, ...]


class _Products(Samples):
    """Weights would let a low order see higher ones, so only gross artefacts get any."""

    def features(self) -> list[list[Feature]]:
        ((feature,),) = super().features()
        return [[feature._replace(gaussian=False, long_tailed=True)]]


def interactions(trajectories: Trajectories, order: int) -> Samples:
    """Return every product of up to `order` values x_i(t) as observables for `estimate`.

    For a stationary process, each observable is a product minus its time reverse. With separate
    reverse trajectories, it is the product itself. A variable that takes m values appears up to
    the power m - 1, since higher powers add nothing.
    """
    require_trajectories(trajectories)
    names, forward, reverse = evaluate_order(
        trajectories, order, antisymmetric=trajectories.stationary
    )
    if not names:
        raise ValueError(f"Time reversal changes no product of order {order}. Raise the window.")
    return _Products(
        forward,
        reverse,
        weights=trajectories.weights,
        reverse_weights=None if reverse is None else trajectories.reverse_weights,
        segments=trajectories.segments,
        names=names,
        overlap=0 if trajectories.segments is None else max(trajectories.window - 2, 0),
        unit="transition" if trajectories.window == 2 else "window",
    )


def evaluate_order(
    data: Trajectories, order: int, antisymmetric: bool
) -> tuple[list[str], np.ndarray, np.ndarray | None]:
    """Return the observables' names, their forward values and, if needed, their reverse ones."""
    products = list_products(data, order)
    if not antisymmetric:
        names = [_name(data, product) for product in products]
        return names, _evaluate(data.forward, products), _evaluate(data.reverse, products)

    kept, names = [], []
    for product in products:
        times, variables = np.divmod(product, data.n_variables)
        mirror = tuple(sorted((data.window - 1 - times) * data.n_variables + variables))
        odd = data.parity[variables].prod() < 0
        if product > mirror or (product == mirror and odd):
            kept.append(product)
            names.append(f"{_name(data, product)} {'+' if odd else '-'} {_name(data, mirror)}")
    columns = _evaluate(data.forward, kept)
    columns -= _evaluate(data.reverse, kept)
    return names, columns, None


def list_products(data: Trajectories, order: int) -> list[_Product]:
    """List the products, lowest order first, after checking that they can be handled."""
    checks.count("order", order)
    powers = [_highest_power(data, variable, order) for variable in range(data.n_variables)]
    powers *= data.window
    by_order = np.ones(1)  # the number of products of each order, as a generating polynomial
    for power in powers:
        by_order = np.convolve(by_order, np.ones(power + 1))[: order + 1]
    count = by_order[1:].sum()
    what = f"{count:,.0f} products of up to {order} of {len(powers)} values"
    alternative = (
        "Use fewer variables or samples, a lower order or a shorter window. Correlations handles "
        "pair terms without storing them, and neural_bound finds higher orders without a list."
    )
    if count > _MAX_PRODUCTS:
        raise ValueError(f"There are {what}, and the limit is {_MAX_PRODUCTS:,}. {alternative}")
    require_memory(24 * count * (len(data.forward) + len(data.reverse)), what, alternative)
    products: list[_Product] = [()]
    for product in products:  # grows as it is read: each product is extended by one factor
        if len(product) < order:
            later = range(product[-1] if product else 0, len(powers))
            products += [(*product, i) for i in later if product.count(i) < powers[i]]
    return products[1:]


def _highest_power(data: Trajectories, variable: int, order: int) -> int:
    values = np.union1d(data.forward[..., variable], data.reverse[..., variable])
    if len(values) > 1 and np.ptp(values) < np.abs(values).max() * 1e-8 ** (1 / order):
        raise ValueError(
            f"{data.names[variable]!r} varies too little around {values[0]:g} for products of "
            f"order {order} to survive rounding. Subtract its mean; the bound stays the same."
        )
    return min(len(values) - 1, order)


def _evaluate(paths: np.ndarray, products: list[_Product]) -> np.ndarray:
    factors = np.ascontiguousarray(paths.reshape(len(paths), -1).T)
    columns = np.empty((len(products), len(paths)))
    for column, product in zip(columns, products, strict=True):
        np.prod(factors[list(product)], axis=0, out=column)
    return columns.T


def _name(data: Trajectories, product: _Product) -> str:
    n = data.n_variables
    return " ".join(f"{data.names[factor % n]}({factor // n})" for factor in product)
