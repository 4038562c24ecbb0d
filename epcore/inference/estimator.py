"""Split the samples, fit θ on some, and evaluate the bound on the others."""

import warnings
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .._threads import single_threaded_blas
from ..observables.device import explaining_full_memory
from ..observables.protocol import Observables
from .fitting.cross_fit import cross_fit
from .fitting.fits import Fits
from .fitting.learner import Learned
from .fitting.single_fit import fit_as_in_the_paper, fit_exactly
from .paper.bounds import BOUNDS, Bound
from .result import Estimate, NoVerdictWarning, layout_of
from .uncertainty.rate import Rate, Scored, steady_rate
from .uncertainty.tuning import STRETCHES
from .uncertainty.verdict import reach_verdict

_METHODS = ("auto", "paper")


def estimate(
    observables: Observables,
    bound: str | Bound = "maxent",
    method: str = "auto",
    seed: int = 0,
    *,
    progress: bool | None = None,
) -> Estimate:
    """Bound the entropy production from below.

    Args:
        observables: `Series`, `Correlations`, `SpinFlips`, `Samples` or your own `Observables`.
        bound: "maxent" for Σ_g, "newton" for one Newton step towards it, "tur" for the
            multidimensional uncertainty relation, "ko" for Σ_KO, or your own `Bound`.
        method: "auto" cross-fits a regularised θ. "paper" follows the paper's supplement.
        seed: Fixes how the samples are split. The same seed gives the same result.
        progress: Whether to draw a progress bar. By default, only on a terminal.

    Warns:
        NoVerdictWarning: If the record can decide nothing. The result's `no_verdict` says why.

    Example:
        A Gaussian current of mean 0.5 and variance 1 produces 2 × 0.5² nats a step.

        >>> import numpy as np, epcore as ep
        >>> current = np.random.default_rng(0).normal(0.5, 1, 100_000)
        >>> round(ep.estimate(ep.Samples(current)).value, 1)
        0.5
    """
    (fit,) = _estimate_all(observables, [bound], method, seed, progress).values()
    return fit


def estimate_bounds(
    observables: Observables,
    bounds: Sequence[str | Bound] = ("maxent", "newton", "tur"),
    method: str = "auto",
    seed: int = 0,
    *,
    progress: bool | None = None,
) -> dict[str, Estimate]:
    """`estimate` for several bounds, by name. "newton" and "tur" share one fit.

    Example:
        >>> import numpy as np, epcore as ep
        >>> current = np.random.default_rng(0).normal(0.5, 1, 100_000)
        >>> fits = ep.estimate_bounds(ep.Samples(current), ["maxent", "tur"])
        >>> [round(fit.value, 1) for fit in fits.values()]
        [0.5, 0.4]
    """
    return _estimate_all(observables, bounds, method, seed, progress)


def _estimate_all(
    observables: Observables,
    bounds: Sequence[str | Bound],
    method: str,
    seed: int,
    progress: bool | None,
) -> dict[str, Estimate]:
    _check_request(observables, method)
    wanted = _as_bounds(bounds)
    estimates = {}
    with single_threaded_blas(), explaining_full_memory():
        for objective in dict.fromkeys(bound.objective for bound in wanted):
            alike = [bound for bound in wanted if bound.objective == objective]
            fits = _fit(observables, alike, method, seed, progress)
            for bound in alike:
                fit = _result(observables, fits, bound)
                estimates[bound.name] = _with_rate(fit, observables, seed)
    for reason in {fit.no_verdict for fit in estimates.values() if fit.no_verdict}:
        warnings.warn(reason, NoVerdictWarning, stacklevel=3)  # names the user's own line
    return {bound.name: estimates[bound.name] for bound in wanted}


def _fit(
    observables: Observables, bounds: Sequence[Bound], method: str, seed: int, progress: bool | None
) -> Fits:
    """Fit a score for bounds that share an objective."""
    target = bounds[0].objective
    functions = {name: f for bound in bounds for name, f in bound.functions.items()}
    if observables.is_exact:
        return fit_exactly(observables, target, functions, progress=progress)
    fit = fit_as_in_the_paper if method == "paper" else cross_fit
    return fit(observables, target, functions, seed=seed, progress=progress)


def _result(observables: Observables, fits: Fits, bound: Bound) -> Estimate:
    """Join the verdict on a bound with the scores that it came from."""
    evidence = fits.evidence
    verdict = reach_verdict(observables, evidence, bound)
    summaries = [block.summary for block in fits.blocks]
    first = summaries[0]
    coefficients = [summary.coefficients for summary in summaries]
    labels, shares = first.observables.contributions(evidence.shares(bound), first.by_term)
    model = dict(first.model)
    for name in first.settings:
        model[name] = np.array([summary.settings[name] for summary in summaries])
    chosen, _ = Counter(block.chosen for block in fits.blocks).most_common(1)[0]
    return Estimate(
        **vars(verdict),
        limited_by_data=bool(verdict.limited_by),
        theta=first.observables.theta(coefficients),
        bound=bound.name,
        method=evidence.method,
        unit=observables.unit,
        n_samples=observables.n_samples,
        names=observables.names,
        set_aside=sum(block.set_aside for block in evidence.blocks),
        chosen=chosen,
        model=model,
        held_out=fits.blocks[0].held_out,
        memory=evidence.memory,
        _layout=layout_of(observables),
        _coefficients=coefficients,
        _log_partitions=np.array([block.log_partition for block in fits.blocks]),
        _labels=labels,
        _shares=shares,
        _checksum=observables.checksum,
    )


def _with_rate(fit: Estimate, observables: Observables, seed: int) -> Estimate:
    """Add the rate, if the samples are the steps of a series and it differs from their bound."""
    if not observables.duration:
        return fit
    bound = Rate(fit.value, fit.stderr, *fit.interval)
    scored = _scored(fit, observables)
    rate, remarks = steady_rate(bound, observables, scored, _rate_of_steps(observables, seed))
    return replace(fit, warnings=fit.warnings + remarks, _rate=None if rate == bound else rate)


def _rate_of_steps(observables: Observables, seed: int) -> Rate | None:
    """The rate at a lag of 1, where only single steps can show an offset."""
    steps = observables.single_steps()
    if steps is None:
        return None
    bound = BOUNDS["maxent"]
    fit = _result(steps, _fit(steps, [bound], "auto", seed, progress=False), bound)
    return _with_rate(fit, steps, seed)._steady  # noqa: SLF001


def _scored(fit: Estimate, observables: Observables) -> Scored:
    held = fit.held_out
    if held is not None:
        return Scored(held.time, held.stretch, held.steps, held.scores, held.unclipped)
    # The paper's test samples are scattered, and fill no window. So all the samples must serve.
    time = np.arange(observables.n_samples)
    scores = fit.trajectory_ep(observables) + fit._log_partitions[0]  # noqa: SLF001
    return Scored(time, time * STRETCHES // len(time), np.ones(len(time)), scores, scores)


def _check_request(observables: Observables, method: str) -> None:
    if not isinstance(observables, Observables):
        raise TypeError(
            f"estimate needs observables, not {type(observables).__name__}. Wrap a time series in "
            "eplab.Series or epcore.Correlations, or a table of observables in epcore.Samples."
        )
    if method not in _METHODS:
        raise ValueError(f"Unknown method {method!r}. Choose from {', '.join(_METHODS)}.")
    if method == "paper" and isinstance(observables, Learned):
        raise ValueError(
            'method="paper" needs fixed observables, and these are learned from the data. '
            'Use method="auto", or Correlations.'
        )


def _as_bounds(bounds: Sequence[str | Bound]) -> list[Bound]:
    """Each bound once, in the order given."""
    choices = f"Choose from {', '.join(BOUNDS)}"
    listed = [bounds] if isinstance(bounds, str | Bound) else list(bounds)
    if not listed:
        raise ValueError(f"No bound was asked for. {choices}.")
    wanted: dict[str, Bound] = {}
    for given in listed:
        bound = BOUNDS.get(given) if isinstance(given, str) else given
        if not isinstance(bound, Bound) or not hasattr(bound, "name"):
            raise ValueError(
                f"Unknown bound {given!r}. {choices}, or pass an instance of a subclass of "
                "epcore.Bound that has a `name`."
            )
        if wanted.setdefault(bound.name, bound) is not bound:
            raise ValueError(f"Two bounds are called {bound.name!r}. Give each its own name.")
    return list(wanted.values())
