"""Split the samples, fit θ on some, and evaluate the bound on the others."""

from collections.abc import Sequence

from .._threads import parallel_map, single_threaded_blas
from ..observables.protocol import Observables
from .bounds import BOUNDS, Bound
from .cross_fit import CrossFit
from .evaluation import add_blocks
from .exact import Exact
from .learner import Learned
from .paper import PaperSplit
from .result import Estimate
from .split import Split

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

    Example:
        A Gaussian current of mean 0.5 and variance 1 produces 2 × 0.5² nats a step.

        >>> import numpy as np, epcore as ep
        >>> current = np.random.default_rng(0).normal(0.5, 1, 100_000)
        >>> round(ep.estimate(ep.Samples(current)).value, 1)
        0.5
    """
    (fit,) = estimate_bounds(observables, [bound], method, seed, progress=progress).values()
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
    wanted, fits = _checked(observables, bounds, method), dict[str, Estimate]()
    with single_threaded_blas():
        for objective in dict.fromkeys(bound.objective for bound in wanted):
            alike = [bound for bound in wanted if bound.objective == objective]
            if observables.is_exact:
                split: Split = Exact(observables, alike)
            elif method == "paper":
                split = PaperSplit(observables, alike, seed)
            else:
                split = CrossFit(observables, alike, seed, progress)
            blocks = parallel_map(split.fit, range(observables.n_blocks), progress, "blocks")
            fits |= {bound.name: add_blocks(split, blocks, bound) for bound in alike}
    return {bound.name: fits[bound.name] for bound in wanted}


def _checked(observables: Observables, bounds: Sequence[str | Bound], method: str) -> list[Bound]:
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
    wanted: dict[str, Bound] = {}
    for given in [bounds] if isinstance(bounds, str | Bound) else list(bounds) or [""]:
        bound = BOUNDS.get(given) if isinstance(given, str) else given
        if not isinstance(bound, Bound) or not hasattr(bound, "name"):
            raise ValueError(
                f"Unknown bound {given!r}. Choose from {', '.join(BOUNDS)}, or pass an instance "
                "of a subclass of epcore.Bound that has a `name`."
            )
        if wanted.setdefault(bound.name, bound) is not bound:
            raise ValueError(f"Two bounds are called {bound.name!r}. Give each its own name.")
    return list(wanted.values())
