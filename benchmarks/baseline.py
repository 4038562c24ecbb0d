"""The yardsticks: the paper's recipe in plain dense float32 PyTorch, and a plain compiled sampler.

They share no code with epcore, and waste no passes: the forward mean is computed once, and each
step makes one pass for the training scores, one for the gradient and one for validation.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from numba import njit, prange
from torch import Tensor


class Table:
    """Observables as a (samples, observables) matrix."""

    def __init__(self, g: Tensor) -> None:
        self.g, self.n = g, len(g)

    def scores(self, theta: Tensor) -> Tensor:
        return self.g @ theta

    def mean(self, weights: Tensor) -> Tensor:
        return weights @ self.g


class Pairs:
    """Cross terms, and same-time terms if wanted, from matrix products of the two states."""

    def __init__(self, before: Tensor, after: Tensor, same_time: bool) -> None:
        self.n, self.same_time = len(before), same_time
        self.left, self.right = (after - before, after + before) if same_time else (after, before)

    def scores(self, theta: Tensor) -> Tensor:
        cross = theta[0] - theta[0].T
        matrix = (cross + theta[1] + theta[1].T) / 2 if self.same_time else cross
        return ((self.left @ matrix) * self.right).sum(1)

    def mean(self, weights: Tensor) -> Tensor:
        moment = (self.left * weights[:, None]).T @ self.right
        cross = (moment - moment.T).triu(1)
        if self.same_time:
            return torch.stack([cross, (moment + moment.T).triu()]) / 2
        return cross[None]


def paper_recipe(
    rows: Callable[[Tensor], Any], n: int, n_variables: int, device: torch.device | str = "cpu"
) -> tuple[float, int]:
    """The test value, and the number of steps. `rows` builds the observables of given samples."""
    order = torch.randperm(n, generator=torch.Generator(device).manual_seed(0), device=device)
    training, validation, test = map(rows, order.tensor_split([int(0.7 * n), int(0.9 * n)]))

    def objective(scores: Tensor) -> float:
        return float(scores.mean() - torch.logsumexp(-scores, 0) + np.log(len(scores)))

    forward_mean = training.mean(torch.full((training.n,), 1 / training.n, device=device))
    theta = best = torch.zeros_like(forward_mean)
    gradient, step, best_value, waited, steps = 2 * forward_mean, 1 / n_variables, 0.0, 0, 0
    while waited < 10:
        move = step * gradient
        theta, steps, waited = theta + move, steps + 1, waited + 1
        scores, value = training.scores(theta), objective(validation.scores(theta))
        if not max(objective(scores), value) <= np.log(n):
            break
        if value > best_value:
            best, best_value, waited = theta, value, 0
        turn = forward_mean + training.mean(torch.softmax(-scores, 0)) - gradient
        if not turn.any():
            break
        gradient, step = gradient + turn, float((move * turn).sum().abs() / (turn * turn).sum())
    return objective(test.scores(best)), steps


def spin_block(states: Tensor, flipped: Tensor, spin: int) -> tuple[float, int]:
    """P_i Σ_g^(i), times the number of spins, from int8 states and spin i's flips."""
    time = flipped.nonzero()[:, 0]

    def rows(chosen: Tensor) -> Table:
        g = states[time[chosen]].float()
        g *= -2 * g[:, spin, None]
        g[:, spin] = 0
        return Table(g)

    value, steps = paper_recipe(rows, len(time), states.shape[1], states.device)
    return value * len(time) / len(states), steps


def pair_series(before: Tensor, after: Tensor, same_time: bool) -> tuple[float, int]:
    def rows(chosen: Tensor) -> Pairs:
        return Pairs(before[chosen].float(), after[chosen].float(), same_time)

    return paper_recipe(rows, len(before), before.shape[1])


@njit(cache=True, fastmath=True, parallel=True)
def dense_sampler(couplings: Any, restarts: int, sweeps: int) -> Any:
    """The supplement's protocol, with one dense dot product for each update or recorded trial."""
    n = len(couplings)
    states, flipped = np.empty((2, restarts, sweeps, n), np.int8)
    for run in prange(restarts):
        random = np.random.random  # noqa: NPY002  (Numba keeps one such stream for each thread)
        x = np.where(random(n) < 0.5, np.float32(1), np.float32(-1))
        for sweep in range(sweeps):
            for update in range(2 * n):
                i = int(random() * n) if update < n else update - n
                field = np.float32(0)
                for j in range(n):
                    field += couplings[i, j] * x[j]
                flips = random() * (1 + np.exp(2 * x[i] * field)) < 1
                if update >= n:
                    states[run, sweep, i], flipped[run, sweep, i] = x[i], flips
                elif flips:
                    x[i] = -x[i]
    return states, flipped
