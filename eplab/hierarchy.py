"""Entropy production, split by the order of the interactions that reveal it."""

import numpy as np
import pandas as pd
from scipy.special import log_softmax

from epcore.inference.estimator import estimate

from .interactions import evaluate_order, interactions, list_products
from .trajectories import Trajectories, require_trajectories


def decompose(trajectories: Trajectories, max_order: int, seed: int = 0) -> pd.DataFrame:
    """Return Σ_1 ≤ Σ_2 ≤ … ≤ Σ_max_order in nats per trajectory, one row for each order k.

    - `value`, `stderr`, `low`, `high`, `p_value`, `warnings`: the estimate of Σ_k, from the
      `n_observables` that `interactions` gives. Estimates from samples need not rise with k.
    - `gain`: Σ_k − Σ_(k−1). From samples it is a difference of two lower bounds, not a bound.
    - `gain_stderr`: the most its standard error can be, however the two estimates correlate.
    - `divergence`: D(q_k‖q_(k−1)), from reweighting p̃ with the fitted multipliers. With exact
      weights it equals `gain`. From samples it is in-sample, so a large gap shows overfitting.
    """
    require_trajectories(trajectories)
    list_products(trajectories, max_order)  # refuse too large a request before fitting anything
    weights = trajectories.reverse_weights
    if weights is None:
        weights = np.full(len(trajectories.reverse), 1 / len(trajectories.reverse))
    possible = weights > 0
    log_prior = log_q = np.log(weights[possible])
    rows, value, stderr = [], 0.0, 0.0
    for order in range(1, max_order + 1):
        fit = estimate(interactions(trajectories, order), seed=seed)
        _, forward, reverse = evaluate_order(trajectories, order, trajectories.stationary)
        scores = -(forward @ fit.theta) if reverse is None else reverse @ fit.theta
        log_previous, log_q = log_q, log_softmax(log_prior + scores[possible])
        rows.append(
            {
                "order": order,
                "n_observables": len(fit.theta),
                "value": fit.value,
                "stderr": fit.stderr,
                "low": fit.interval[0],
                "high": fit.interval[1],
                "p_value": fit.p_value,
                "gain": fit.value - value,
                "gain_stderr": fit.stderr + stderr,
                "divergence": np.exp(log_q) @ (log_q - log_previous),
                "warnings": fit.warnings,
            }
        )
        value, stderr = fit.value, fit.stderr
    return pd.DataFrame(rows).set_index("order")
