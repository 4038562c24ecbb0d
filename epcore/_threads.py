"""Running independent pieces of work on all cores."""

import os
import sys
from collections.abc import Callable, Iterable
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import AbstractContextManager
from functools import cache
from typing import TypeVar

from joblib import cpu_count
from threadpoolctl import ThreadpoolController
from tqdm import tqdm

Item = TypeVar("Item")
Result = TypeVar("Result")

_BAR_DELAY = 1  # seconds; quicker work draws no progress bar
_BAR_REFRESH = 1  # seconds between updates of the bar's clock


def thread_count() -> int:
    """EPCORE_THREADS, else OMP_NUM_THREADS (set in joblib and Dask workers), else the cores."""
    for name in ("EPCORE_THREADS", "OMP_NUM_THREADS"):
        value = os.environ.get(name, "")
        if value.isdigit() and int(value) > 0:
            return int(value)
    return cpu_count()


@cache
def _libraries() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401  (it brings a BLAS of its own, which must be found too)

    return ThreadpoolController()


def single_threaded_blas() -> AbstractContextManager[object]:
    """Within this context sums round the same way, whatever the number of cores."""
    return _libraries().limit(limits=1, user_api="blas")


def parallel_map(
    function: Callable[[Item], Result],
    items: Iterable[Item],
    progress: bool | None = None,
    label: str = "",
    *,
    fewest_threads: int = 1,
) -> list[Result]:
    """Apply `function` on threads, keeping the order. `progress=None` draws only on a terminal.

    BLAS runs on one thread meanwhile, so sums round the same way whatever the thread count.
    Work that mostly waits may ask for `fewest_threads`, however few cores there are.
    """
    work = list(items)
    if progress is None:
        progress = bool(sys.stderr and sys.stderr.isatty())
    n_threads = min(max(thread_count(), fewest_threads), len(work))
    pool = ThreadPoolExecutor(max(n_threads, 1))
    with single_threaded_blas():
        try:
            futures = [pool.submit(function, item) for item in work]
            if progress:
                _show_progress(futures, label)
            return [future.result() for future in futures]
        finally:
            pool.shutdown(cancel_futures=True)


def _show_progress(futures: list[Future[Result]], label: str) -> None:
    with tqdm(desc=label, total=len(futures), leave=False, delay=_BAR_DELAY, miniters=0) as bar:
        for future in futures:
            while not wait([future], timeout=_BAR_REFRESH).done:
                bar.update(0)  # keeps the clock running through one long item
            future.result()  # raises at once if the item failed
            bar.update()
