"""Where jobs run: in local processes, or on a Dask cluster."""

import atexit
import gc
import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Iterator
from concurrent.futures import Executor, ProcessPoolExecutor
from contextlib import contextmanager
from typing import Any

from copace.envs import limits
from copace.envs.errors import InputError
from copace.envs.jit.threads import usable_cores

_CONNECT_SECONDS = 4
_WORKER_SECONDS = 120


@contextmanager
def open_executor(cluster: str | None = None, workers: int | None = None) -> Iterator[Executor]:
    """Open an executor for `run_jobs`, and close it afterwards.

    Args:
        cluster: The address of a Dask scheduler. Without one, jobs run in local processes.
        workers: The number of local processes. By default, one for each core.
    """
    if cluster is not None:
        if workers is not None:
            raise InputError("--workers is for local runs; a cluster brings its own")
        with _connect(cluster) as client:
            yield client.get_executor(pure=False)
        return
    max_workers = 61 if sys.platform == "win32" else 1024  # Windows cannot wait on more processes.
    if workers is None:
        workers = min(usable_cores(), max_workers)
    workers = limits.check_count("workers", workers, max_workers)
    # Each worker has one core's share, so more threads inside it would only compete.
    for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
        os.environ.setdefault(variable, "1")
    pool = ProcessPoolExecutor(
        workers, multiprocessing.get_context("spawn"), initializer=_start_worker
    )
    try:
        yield pool
    except BaseException:
        for child in multiprocessing.active_children():
            child.terminate()
        raise
    finally:
        pool.shutdown(cancel_futures=True)


def _start_worker() -> None:
    """Make a worker leave Ctrl-C to its parent, and exit when its parent does."""

    def exit_with_parent() -> None:
        parent = multiprocessing.parent_process()
        assert parent is not None
        parent.join()
        os._exit(1)

    gc.set_threshold(50_000)  # At the default, collecting takes a seventh of a figure's time.
    atexit.register(gc.freeze)  # Spares a last collection, of all that was imported.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=exit_with_parent, daemon=True).start()


def _connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise InputError("--cluster needs copace's 'cluster' extra, which installs Dask") from None
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, RuntimeError) as error:
        raise InputError(f"cannot reach a Dask scheduler at {address}: {error}") from None
    try:
        client.wait_for_workers(1, timeout=_WORKER_SECONDS)
    except TimeoutError:
        client.close()
        raise InputError(
            f"the Dask scheduler at {address} had no worker for {_WORKER_SECONDS} s"
        ) from None
    return client
