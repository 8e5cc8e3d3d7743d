"""Reading and writing beside the pricing. Each keeps close to it, which bounds the memory."""

from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from typing import TypeVar

Item = TypeVar("Item")
# A block of a file makes a chunk or two, so this keeps one block in hand.
_AHEAD = 3


@contextmanager
def read_ahead(items: Iterator[Item]) -> Iterator[Iterator[Item]]:
    """The same items, none of which is None. The next few are made while one is in use."""
    thread = ThreadPoolExecutor(1, "gpuprice-reading")

    def each() -> Iterator[Item]:
        coming = deque(thread.submit(next, items, None) for _ in range(_AHEAD))
        while (item := coming.popleft().result()) is not None:
            coming.append(thread.submit(next, items, None))
            yield item

    try:
        yield each()
    finally:
        thread.shutdown(cancel_futures=True)


class Writer(ThreadPoolExecutor):
    """It has one piece of work under way at a time. Its fault is raised by whatever next waits for it."""

    def __init__(self) -> None:
        super().__init__(1, "gpuprice-writing")
        self._under_way: Future[None] | None = None

    def start(self, work: Callable[[], None]) -> None:
        self.wait()
        self._under_way = self.submit(work)

    def wait(self) -> None:
        if self._under_way is not None:
            self._under_way.result()
