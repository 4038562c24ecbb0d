"""`Jumps`: a record in continuous time, whose observables are counted patterns."""

from typing import NamedTuple

import numpy as np

from epcore.inference.fitting.folds import Stretches
from epcore.inference.fitting.learner import Learned, Learner
from epcore.inference.result import Estimate
from epcore.inference.solvers.point import Objective
from epcore.inference.uncertainty import interval
from epcore.inference.uncertainty.tuning import STRETCHES
from epcore.observables import repeats, segments
from epcore.observables.protocol import Array, Block, Fitted, counted
from epcore.observables.rows import MatrixRows

from . import patterns
from .learner import JumpLearner, stored_scores
from .visits import Runs, visits_of

_MEMORY_TERMS = 4  # random functions of a jump; slow changes in its odds show in nearly any
_READINGS = (
    "The states look like readings at uneven times, whose dwells would fake an arrow of time. So "
    "only their order is used. If each row is the moment of a jump, hidden or not, leave out the "
    "rows in which the state repeats."
)


class PerTime(NamedTuple):
    """An EP rate, in nats per unit of the record's times. The fields are as in `Estimate`."""

    value: float
    stderr: float
    interval: tuple[float, float]
    lower_limit: float


class Jumps(Learned):
    """A stationary process that jumps between states in continuous time. It needs no time bins.

    The candidates count single jumps, longer sequences and the dwells between them, so that they
    can find dissipation where no net current flows. `Estimate.chosen` names the winner. The bound
    is in nats per jump, and `per_time` turns it into a rate.

    Args:
        states: The state entered at each time, as any labels; or a list with those of each run. A
            repeated state is one visit. Repeat the last one to say when a run's observation ended.
        times: When each was entered; or a list with those of each run. The first and last dwell of
            a run are censored: they count as time, but no pattern holds them.

    Attributes:
        n_samples: The number of jumps.
        names: The states' labels, as text in alphabetical order.
        mean_dwell: The observed time for each jump.

    Example:
        A motor that goes nowhere still dissipates, and its dwells show it.

        >>> import epcore as ep, eplab
        >>> from eplab.systems.networks import stalled_motor
        >>> motor = stalled_motor()
        >>> jumps = eplab.Jumps(*motor.sample(20_000))
        >>> rate = jumps.per_time(ep.estimate(jumps))
        >>> 0.5 < rate.lower_limit < motor.entropy_production()
        True
    """

    unit = "jump"
    layout = "Jumps"
    n_variables = 1

    def __init__(self, states: Runs, times: Runs) -> None:
        self.visits = visits_of(states, times)
        self.names = self.visits.labels
        self.n_samples = len(self.visits.run)
        self.breaks = 1 + np.flatnonzero(np.diff(self.visits.run))
        self.mean_dwell = float(self.visits.elapsed.mean())
        self.warnings = (_READINGS,) if self.visits.are_readings else ()

    def __repr__(self) -> str:
        held = f"{counted(self.n_samples, 'jump')} among {counted(len(self.names), 'state')}"
        if len(self.breaks):
            held += f" in {counted(len(self.breaks) + 1, 'run')}"
        return f"<Jumps: {held}, one every {self.mean_dwell:.3g} on average>"

    def per_time(self, fit: Estimate) -> PerTime:
        """An estimate from these jumps as a rate, allowing for the error of their frequency."""
        if fit.unit != self.unit or fit.n_samples != self.n_samples:
            raise ValueError("This estimate is from other data. Pass `estimate` of these jumps.")
        stretch = np.arange(self.n_samples) * STRETCHES // self.n_samples
        n_jumps = np.bincount(stretch)
        elapsed = np.bincount(stretch, self.visits.elapsed)

        def dwell_within(included: Array) -> Array:
            return (included @ elapsed) / (included @ n_jumps)

        error, freedom = interval.jackknife(dwell_within, STRETCHES)
        _, longest_dwell = interval.interval(self.mean_dwell, error, freedom)
        # The two errors may go together, as when fast phases dissipate most. So they are added.
        slack = longest_dwell / self.mean_dwell
        value = fit.value / self.mean_dwell
        low, high = np.divide(fit.interval, self.mean_dwell).tolist()
        return PerTime(
            value,
            stderr=(fit.stderr + abs(value) * error) / self.mean_dwell,
            interval=(min(low / slack, low * slack), high * slack),
            lower_limit=fit.lower_limit / longest_dwell,
        )

    def block(self, index: int, conditioned: bool = True) -> Block:
        """Random functions of each jump, less their means given the state that it leaves.

        The memory is measured from these. Those of a Markov process have none, even if its states
        come in a strict order.
        """
        source = self.visits.source
        n_leaving = np.bincount(source).clip(min=1)
        bits = patterns.hashed([source, self.visits.target]).view(np.uint16)
        terms = bits.reshape(-1, _MEMORY_TERMS).T.astype(np.float32, order="C")
        for term in terms:
            term -= (np.bincount(source, term) / n_leaving)[source]
        rows = MatrixRows(terms, scale=terms.std(axis=1))
        return Block(rows, segments.numbered(self.n_samples))

    def learners(self, stretches: Stretches, target: Objective, seed: int) -> list[Learner]:
        return [JumpLearner(self, stretches)]

    def symbols(self) -> Array:
        visits = self.visits
        dwells = repeats.quantised(np.where(np.isnan(visits.dwell), 0, visits.elapsed))
        return patterns.hashed([visits.source, visits.target, dwells])

    def contributions(self, by_block: Array, by_term: Array) -> tuple[list[str], Array]:
        """A learned score is one observable."""
        return ["the chosen score"], by_block.sum(keepdims=True)

    def trajectory_ep(self, fit: Fitted) -> Array:
        """For each jump, its share of the score of the window that starts with it."""
        limit = fit.model["limit"][0]
        scores = fit.model["factor"][0] * stored_scores(self, fit.model)
        return (scores.clip(-limit, limit) - fit.log_partitions[0]) / fit.model["window"]
