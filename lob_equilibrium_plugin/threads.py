"""Work on other cores. Arrow, NumPy and our kernels all release the interpreter's lock.

How work is divided never depends on the number of cores, so neither does any result.
"""

import threading
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import closing, contextmanager
from functools import cache, partial
from typing import Any, TypeVar

import numba

T = TypeVar("T")
R = TypeVar("R")

_MOST_THREADS = 8
_AHEAD = 2  # items
_THREAD = threading.local()  # in one of our pools, `cancellations` are the events that stop its work
_BLAS_LOCK = threading.Lock()
_BLAS_LIMITS: list[Any] = []  # one for each piece of work under way; the first knows the user's own setting


def cores() -> int:
    """Return those that this process may use, or NUMBA_NUM_THREADS if that is set."""
    return min(int(numba.config.NUMBA_NUM_THREADS), _MOST_THREADS)


def in_parallel(work: Callable[[T], R], items: Sequence[T]) -> list[R]:
    return work_behind(work, items, min(len(items), cores())) if len(items) > 1 else list(map(work, items))


def read_ahead(items: Generator[T, None, None]) -> Generator[T, None, None]:
    """Yield items while a thread makes the next."""
    if cores() == 1:
        yield from items
        return
    with closing(items), _pool(1) as thread:
        coming = deque(_submit(thread, partial(next, items, None)) for _ in range(_AHEAD))
        while (item := coming.popleft().result()) is not None:
            coming.append(_submit(thread, partial(next, items, None)))
            yield item


def work_behind(work: Callable[[T], R], items: Iterable[T], threads: int = 1) -> list[R]:
    """Have other threads work on each item while this one makes the next. With one, they are worked on in turn."""
    if cores() == 1:
        return list(map(work, items))
    with _pool(threads) as pool:
        results, pending = [], deque[Future[R]]()
        for item in items:
            pending.append(_submit(pool, partial(work, item)))
            if len(pending) >= threads + _AHEAD:
                results.append(pending.popleft().result())
        return results + [future.result() for future in pending]


def is_cancelled() -> bool:
    """Say whether this thread's work is no longer wanted, as after Ctrl-C. Long work should then stop."""
    return any(each.is_set() for each in getattr(_THREAD, "cancellations", ()))


@contextmanager
def _pool(threads: int) -> Iterator[ThreadPoolExecutor]:
    cancellation = threading.Event()
    cancellations = (*getattr(_THREAD, "cancellations", ()), cancellation)  # a pool's thread may open another pool
    workers: list[threading.Thread] = []

    def begin() -> None:
        _THREAD.cancellations = cancellations
        workers.append(threading.current_thread())

    pool = ThreadPoolExecutor(threads, initializer=begin)
    try:
        yield pool
    finally:
        cancellation.set()
        pool.shutdown(cancel_futures=True)
        for worker in workers:  # the pool itself does not wait for one that it was starting when Ctrl-C came
            worker.join()


def _submit(pool: ThreadPoolExecutor, work: Callable[[], R]) -> Future[R]:
    """Once the main thread has ended, pools take no more. A user's thread that is still running then works alone."""
    try:
        return pool.submit(work)
    except RuntimeError as error:
        if "cannot schedule" not in str(error):
            raise
    pool.shutdown()  # earlier work comes first
    done = Future[R]()
    done.set_result(work())
    return done


def parts(count: int, length: int) -> list[slice]:
    return [slice(start, min(start + length, count)) for start in range(0, count, length)]


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Keep sums in one order, whatever the machine's size. On our small matrices, BLAS's threads only spin."""
    with _BLAS_LOCK:
        _BLAS_LIMITS.append(_blas().limit(limits=1))
    try:
        yield
    finally:
        with _BLAS_LOCK:
            _BLAS_LIMITS.pop().restore_original_limits()


@cache
def _blas() -> Any:
    """Return the libraries of BLAS that are loaded. We call only NumPy's."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")
