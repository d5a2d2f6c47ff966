"""Estimates how long returning pages had been idle, which the kernel does not record."""

_MOST_COHORTS = 64


class Cohorts:
    """What was offloaded, and when it had last been used. The most recently used is assumed to return first."""

    def __init__(self) -> None:
        self._cohorts: list[tuple[float, int]] = []

    def add(self, last_used: float, size: int) -> None:
        if size <= 0:
            return
        if self._cohorts and self._cohorts[-1][0] == last_used:
            size += self._cohorts.pop()[1]
        self._cohorts.append((last_used, size))
        if len(self._cohorts) > _MOST_COHORTS:
            (first, first_size), (_, second_size) = self._cohorts[:2]
            self._cohorts[:2] = [(first, first_size + second_size)]

    def take_back(self, size: int) -> float | None:
        """When the longest idle of these bytes was last used, or None if we did not offload them."""
        last_used = None
        while size > 0 and self._cohorts:
            last_used, held = self._cohorts.pop()
            if held > size:
                self._cohorts.append((last_used, held - size))
            size -= held
        return last_used
