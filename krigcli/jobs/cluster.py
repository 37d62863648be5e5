"""An executor on dask.distributed."""

import contextlib
import logging
import pickle
import time
import uuid
import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from typing import Any

from krigcli.engine.parallel import Outcome, Tile
from krigcli.errors import DataError, KrigError, UsageError, counted
from krigcli.log import Log

CONNECT_SECONDS = 5
WORKER_SECONDS = 30  # how long a cluster may be without any worker

_unpacked: dict[str, Any] = {}


def _run_tile(token: str, packed: bytes, tile: Any) -> Any:
    """On a worker. BLAS is held to one thread there too, so that the rounding is the same."""
    work = _unpacked.get(token)
    if work is None:
        from threadpoolctl import threadpool_limits

        work = pickle.loads(packed)
        threadpool_limits(1)
        _unpacked.clear()
        _unpacked[token] = work
    return work(tile)


class Cluster:
    def __init__(self, client: Any) -> None:
        self.client = client

    def map(self, work: Callable[[Tile], Outcome], tiles: Iterable[Tile]) -> Iterator[Outcome]:
        token = uuid.uuid4().hex
        # A task, not a scatter: the scheduler can then restore it if every copy dies.
        packed = self.client.submit(bytes, pickle.dumps(work), key=f"krigcli-{token}")
        pending: deque[Any] = deque()
        most = 2 * sum(self.client.nthreads().values()) + 2
        for number, tile in enumerate(tiles):
            pending.append(self.client.submit(_run_tile, token, packed, tile, key=f"tile-{token}-{number}"))
            if len(pending) >= most:
                yield self._outcome(pending.popleft())
        while pending:
            yield self._outcome(pending.popleft())

    def _outcome(self, future: Any) -> Any:
        deserted_since = None
        try:
            while True:
                with contextlib.suppress(TimeoutError):
                    return future.result(timeout=2)
                deserted_since = None if self.client.nthreads() else deserted_since or time.monotonic()
                if deserted_since and time.monotonic() - deserted_since > WORKER_SECONDS:
                    raise DataError(
                        f"The cluster has had no worker for {WORKER_SECONDS} s. Restart its workers."
                    )
        except KrigError:
            raise
        except Exception as error:  # a lost scheduler, a killed worker, or one that lacks this package
            raise DataError(
                f"The cluster failed ({type(error).__name__}: {str(error)[:200]}). "
                "Check that it is up, and that its workers have the same krigcli."
            ) from None


@contextlib.contextmanager
def connect(address: str, threads: int, log: Log) -> Iterator[Cluster]:
    try:
        import dask
        import distributed
    except ImportError:
        raise UsageError("--scheduler needs Dask. Install krigcli with its extra 'cluster'.") from None
    with contextlib.ExitStack() as stack:
        stack.enter_context(warnings.catch_warnings(action="ignore"))
        stack.enter_context(dask.config.set({"distributed.comm.timeouts.connect": f"{CONNECT_SECONDS}s"}))
        logging.getLogger("distributed").setLevel(logging.CRITICAL)
        target = address
        if address == "local":
            target = stack.enter_context(
                distributed.LocalCluster(
                    n_workers=threads,
                    threads_per_worker=1,
                    host="127.0.0.1",
                    dashboard_address=None,
                    scheduler_kwargs={"dashboard_address": "127.0.0.1:0", "dashboard": False},
                    memory_limit=0,
                    silence_logs=logging.CRITICAL,
                )
            )
        try:
            client = stack.enter_context(
                distributed.Client(target, timeout=CONNECT_SECONDS, set_as_default=False)
            )
        except ValueError:
            raise UsageError(
                f"--scheduler '{address}' is no address. Give tcp://HOST:PORT, or 'local'."
            ) from None
        except OSError:
            raise DataError(
                f"No Dask scheduler answered at {address} within {CONNECT_SECONDS} s. "
                "Start one with 'dask scheduler', or use --scheduler local."
            ) from None
        try:
            client.wait_for_workers(1, timeout=WORKER_SECONDS)
        except TimeoutError:
            raise DataError(
                f"The scheduler at {address} has no worker. Start one with 'dask worker {address}'."
            ) from None
        log.note("Cluster", f"{counted(len(client.nthreads()), 'worker')} at {address}")
        yield Cluster(client)
