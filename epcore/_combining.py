"""Serving the requests of many threads together."""

from collections.abc import Callable, Sequence
from concurrent.futures import Future
from threading import Condition
from typing import Generic, TypeVar

Request = TypeVar("Request")
Answer = TypeVar("Answer")


class Combiner(Generic[Request, Answer]):
    """Flat combining (Hendler, Incze, Shavit and Tzafrir 2010).

    A thread that finds nobody serving serves all the requests that are waiting. Those that come
    meanwhile form the next batch. So batches are large just when serving is what takes the time.

    Args:
        serve: Gives one answer for each request of a batch, in order.
    """

    def __init__(self, serve: Callable[[list[Request]], list[Answer]]) -> None:
        self._serve = serve
        self._changed = Condition()
        self._waiting: list[tuple[Request, Future[Answer]]] = []
        self._is_serving = False

    def ask(self, requests: Sequence[Request]) -> list[Answer]:
        """Wait for the answers to one or more requests."""
        futures: list[Future[Answer]] = [Future() for _ in requests]
        batch = []
        with self._changed:
            self._waiting += zip(requests, futures, strict=True)
            self._changed.wait_for(lambda: futures[-1].done() or not self._is_serving)
            if not futures[-1].done():
                batch = self._waiting
                self._waiting = []
                self._is_serving = True
        if batch:
            self._answer(batch)
        return [future.result() for future in futures]

    def _answer(self, batch: list[tuple[Request, Future[Answer]]]) -> None:
        try:
            answers = self._serve([request for request, _ in batch])
        except BaseException as error:  # which every thread of the batch then raises
            for _, future in batch:
                future.set_exception(error)
        else:
            for (_, future), answer in zip(batch, answers, strict=True):
                future.set_result(answer)
        finally:
            with self._changed:
                self._is_serving = False
                self._changed.notify_all()
