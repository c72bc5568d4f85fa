"""A job takes its size, gets ready, yields the work that is measured, and then cleans up."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager

Work = Callable[[], object]
Ready = Iterator[Work]
Job = Callable[[int], AbstractContextManager[Work]]
