"""What one namespace's own policies may take of a node, so that the others always find some left."""

from dataclasses import dataclass, replace

from memoffload.arbiter import stores as stores_


@dataclass
class Quota:
    """What is left, in bytes."""

    swap: int  # A page in zswap has a slot too.
    pool: int

    def take(self, swap: int, pool: int) -> None:
        self.swap, self.pool = self.swap - swap, self.pool - pool

    def narrow(self, stores: stores_.Stores, *, critical: bool) -> stores_.Stores:
        """A copy, with what one of the namespace's containers may use."""
        kept = 0 if critical else stores.kept_for_critical
        return replace(stores, swap=min(stores.swap, self.swap), pool=min(stores.pool, self.pool + kept))
