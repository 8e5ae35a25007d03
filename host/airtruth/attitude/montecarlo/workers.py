"""Shares runs among local processes or a Dask cluster, and yields them as they finish."""

import logging
import multiprocessing
import os
import signal
import threading
from collections.abc import Generator, Iterator, Sequence
from concurrent import futures
from contextlib import contextmanager
from itertools import islice
from typing import Any

from airtruth.files.console import tell
from airtruth_models.errors import AirtruthError

from .run import simulate
from .study import Study

CONNECT_S = 10
_RESUME = "The finished runs are kept: give the same command again to go on."

Finished = Generator[tuple[int, list[float]], None, None]


def run_locally(study: Study, runs: Sequence[int], workers: int) -> Finished:
    workers = min(workers, len(runs))
    if workers <= 1:
        yield from ((run, simulate(study, run)) for run in runs)
        return
    pool = futures.ProcessPoolExecutor(workers, multiprocessing.get_context("spawn"), _serve_parent)
    try:
        yield from _share(pool, study, runs, 2 * workers)
    except futures.BrokenExecutor:
        raise AirtruthError(f"a worker died, perhaps for lack of memory. {_RESUME}") from None
    finally:
        pool.shutdown(cancel_futures=True)


def run_on_cluster(study: Study, runs: Sequence[int], address: str) -> Finished:
    with _client(address) as client:
        threads = sum(client.nthreads().values())
        if not threads:
            tell(f"{address} has no workers yet. Waiting for one.")
        try:
            # The queue is long enough to feed workers that join later.
            yield from _share(client.get_executor(pure=False), study, runs, max(4 * threads, 256))
        except AirtruthError:
            raise
        except Exception as error:
            raise AirtruthError(
                f"{address}: the cluster failed ({error!r}). Check that it "
                f"is up, with this version of airtruth on the scheduler and every worker. {_RESUME}"
            ) from error


@contextmanager
def _client(address: str) -> Iterator[Any]:
    try:
        import distributed
    except ImportError:
        raise AirtruthError("--scheduler needs Dask: pip install 'airtruth[cluster]'.") from None
    connect: Any = distributed.Client
    try:
        client = connect(address, timeout=CONNECT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise AirtruthError(
            f"{address}: no Dask scheduler answers ({error}). Give the address that "
            "`dask scheduler` prints, as tcp://HOST:PORT."
        ) from None
    # Dask logs a lost connection with tracebacks; the failure gets one message of ours instead.
    log = logging.getLogger("distributed.client")
    log.disabled = True
    try:
        yield client
    finally:
        client.close()
        log.disabled = False


def _share(pool: futures.Executor, study: Study, runs: Sequence[int], queued: int) -> Finished:
    """Only a few runs are queued at a time, so memory does not grow with the study."""
    waiting = iter(runs)
    started: dict[futures.Future[list[float]], int] = {}
    while True:
        for run in islice(waiting, queued - len(started)):
            started[pool.submit(simulate, study, run)] = run
        if not started:
            return
        for future in futures.wait(started, return_when=futures.FIRST_COMPLETED).done:
            yield started.pop(future), future.result()


def _serve_parent() -> None:
    """Leaves Ctrl-C to the parent, and ends with it: an orphan would wait for ever."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def watch() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
