"""Local processes that outlive the death of one of them.

ProcessPoolExecutor fails every task when one worker dies, so the task at fault cannot be told from the others. It also
hangs if the worker dies while sending its result. Here each process has a thread and a pipe to itself.
"""

import multiprocessing
import os
import queue
import signal
import threading
from collections.abc import Callable
from concurrent.futures import BrokenExecutor, Executor, Future, ThreadPoolExecutor
from functools import partial
from multiprocessing.connection import Connection
from typing import Any, ParamSpec, TypeVar, cast

P = ParamSpec("P")
T = TypeVar("T")

_TRIES = 2


class Processes(Executor):
    """Runs a task again on a new process if its first dies. If that dies too, the task raises BrokenExecutor."""

    def __init__(self, count: int, prepare: Callable[[], object]) -> None:
        self._threads = ThreadPoolExecutor(count)
        self._workers = [_Worker(prepare) for _ in range(count)]
        self._idle: queue.LifoQueue[_Worker] = queue.LifoQueue()  # so that none is started before it is needed
        for worker in self._workers:
            self._idle.put(worker)

    def submit(self, function: Callable[P, T], /, *arguments: P.args, **keywords: P.kwargs) -> Future[T]:
        return self._threads.submit(self._run, partial(function, *arguments, **keywords))

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        """Stop at once, even in the middle of a task."""
        self._threads.shutdown(wait=False, cancel_futures=True)
        for worker in self._workers:
            worker.retire()
        self._threads.shutdown()

    def _run(self, task: Callable[[], T]) -> T:
        worker = self._idle.get()
        try:
            return worker.run(task)
        finally:
            self._idle.put(worker)


class _Worker:
    def __init__(self, prepare: Callable[[], object]) -> None:
        self._prepare, self._lock, self._retired = prepare, threading.Lock(), False
        self._process: Any = None

    def run(self, task: Callable[[], T]) -> T:
        for _ in range(_TRIES):
            try:
                pipe = self._connect()
                pipe.send(task)
                return cast(T, pipe.recv())
            except (EOFError, OSError):
                self._stop()
        raise BrokenExecutor

    def retire(self) -> None:
        self._retired = True
        self._stop()

    def _connect(self) -> Connection:
        with self._lock:
            if self._retired:
                raise BrokenExecutor
            if self._process is None:
                context = multiprocessing.get_context("spawn")  # Arrow's threads make a fork unsafe
                self._pipe, theirs = context.Pipe()
                process = context.Process(target=_serve, args=(theirs, self._prepare), daemon=True)
                with theirs:
                    process.start()
                self._process = process
            return self._pipe

    def _stop(self) -> None:
        with self._lock:
            if self._process is not None:
                self._process.kill()
                self._process.join()
                self._process = None


def _serve(pipe: Connection, prepare: Callable[[], object]) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent hears Ctrl-C too, and stops us
    threading.Thread(target=_die_with_parent, daemon=True).start()
    prepare()
    try:
        while True:
            pipe.send(pipe.recv()())
    except (EOFError, ConnectionError):
        return


def _die_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)
