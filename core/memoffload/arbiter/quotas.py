"""What one namespace's own policies may take of a node, so that the others always find some left."""

from dataclasses import dataclass, replace

from memoffload.arbiter.budgets import Budgets


@dataclass
class Quota:
    """What is left, in bytes."""

    swap: int  # A page in zswap has a slot too.
    pool: int

    def take(self, swap: int, pool: int) -> None:
        self.swap, self.pool = self.swap - swap, self.pool - pool

    def narrow(self, budgets: Budgets, *, critical: bool) -> Budgets:
        """A copy of the node's budgets, cut to what one of the namespace's containers may use."""
        kept = 0 if critical else budgets.kept_for_critical
        return replace(budgets, swap=min(budgets.swap, self.swap), pool=min(budgets.pool, self.pool + kept))
