"""Shows how far a long call has come."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TypeAlias

# Takes the stage, the rows that it has done, and those that it has to do, or 0 if it counts none.
Watcher: TypeAlias = Callable[[str, int, int], object]
_WIDTH = 50


@contextmanager
def watching(progress: bool | Watcher | None) -> Iterator[Watcher | None]:
    """The function to call: the caller's own, or for True one that keeps a line on stderr."""
    if callable(progress):
        yield progress
        return

    def show(stage: str, done: int, total: int) -> None:
        rows = f" {done:,} of {total:,} rows" if total else ""
        print(f"\rrobsc: {stage}{rows}".ljust(_WIDTH), end="", file=sys.stderr, flush=True)

    try:
        yield show if progress else None
    finally:
        if progress:
            print("\r".ljust(_WIDTH), end="\r", file=sys.stderr, flush=True)
