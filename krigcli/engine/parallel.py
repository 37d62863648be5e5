"""Running a pure function over tiles. Threads and a cluster share this one interface."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from typing import Protocol, TypeVar

Tile = TypeVar("Tile")
Outcome = TypeVar("Outcome")


class Executor(Protocol):
    def map(self, work: Callable[[Tile], Outcome], tiles: Iterable[Tile]) -> Iterator[Outcome]:
        """The outcomes in the tiles' order, with a bounded number of tiles in flight."""


@dataclass(frozen=True)
class Threads:
    count: int = 1

    def map(self, work: Callable[[Tile], Outcome], tiles: Iterable[Tile]) -> Iterator[Outcome]:
        if self.count == 1:
            yield from map(work, tiles)
            return
        pool = ThreadPoolExecutor(self.count)
        pending: deque[Future[Outcome]] = deque()
        try:
            for tile in tiles:
                pending.append(pool.submit(work, tile))
                if len(pending) > 2 * self.count:
                    yield pending.popleft().result()
            while pending:
                yield pending.popleft().result()
        finally:
            pool.shutdown(wait=False, cancel_futures=True)


SERIAL = Threads(1)
