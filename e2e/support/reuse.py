"""Lets tests share a costly set-up, although some of them leave it unfit for the others."""

from collections.abc import Callable
from contextlib import AbstractContextManager, ExitStack
from typing import Generic, Self, TypeVar

T = TypeVar("T")


class Reusable(Generic[T]):
    """A test that spoils the set-up discards it, and the next test gets a new one.

    Tests then pass in any order. With such tests last in their file, the set-up is made only once.
    """

    def __init__(self, set_up: Callable[[], AbstractContextManager[T]]) -> None:
        self._set_up = set_up
        self._stack = ExitStack()
        self._current: T | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.discard()

    def get(self) -> T:
        if self._current is None:
            self._current = self._stack.enter_context(self._set_up())
        return self._current

    def discard(self) -> None:
        self._current = None
        self._stack.close()
