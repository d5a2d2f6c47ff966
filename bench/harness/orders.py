"""The synthetic data that the real applications hold, and how popular each record is."""

import itertools
import json
import random
import string
import uuid
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

SMALL_TABLE, LARGE_TABLE = 80_000, 160_000
MEAN_BYTES = 1000
_ZIPF = 0.99  # The exponent that YCSB uses.


class OrderPopularity(NamedTuple):
    """Reads go to the newest `live` share of the orders, shuffled, and a `stray` share of them to any order."""

    live: float
    orders: int = SMALL_TABLE
    skew: float = _ZIPF  # The exponent of Zipf's law. With 0, all live orders are equally popular.
    stray: float = 1e-4

    @property
    def cold_bytes(self) -> int:
        return int(self.orders * MEAN_BYTES * (1 - self.live))

    def batches(self, size: int, seed: int) -> Iterator[list[int]]:
        source = np.random.default_rng(seed)
        by_rank = self.orders - 1 - source.permutation(int(self.orders * self.live))
        cumulative = np.cumsum(np.arange(1.0, len(by_rank) + 1) ** -self.skew)
        while True:
            keys = by_rank[np.searchsorted(cumulative, source.random(size) * cumulative[-1])]
            yield np.where(source.random(size) < self.stray, source.integers(self.orders, size=size), keys).tolist()


class Order(NamedTuple):
    number: int
    status: str
    email: str
    document: str


def endless() -> Iterator[Order]:
    """Oldest first. A document is JSON of about 1 KB: repeated field names around random ids, words and amounts."""
    source = random.Random(0)
    words = ["".join(source.choices(string.ascii_lowercase, k=source.randint(3, 9))) for _ in range(2000)]

    def phrase(length: int) -> str:
        return " ".join(source.choices(words, k=length))

    def identifier() -> str:
        return str(uuid.UUID(int=source.getrandbits(128)))

    for number in itertools.count():
        items = [
            {
                "sku": f"SKU-{source.randrange(10**6):06}",
                "title": phrase(3),
                "quantity": source.randint(1, 4),
                "price": {"amount": source.randrange(199, 20_000), "currency": "EUR"},
                "warehouse": source.choice(["north", "south", "central"]),
                "giftWrapped": False,
            }
            for _ in range(source.randint(2, 5))
        ]
        order: dict[str, Any] = {
            "number": number,
            "id": identifier(),
            "createdAt": 1_700_000_000 + 37 * number,
            "status": source.choice(["delivered"] * 8 + ["returned", "cancelled"]),
            "customer": {"id": identifier(), "name": phrase(2), "email": f"{phrase(1)}@example.com"},
            "shipping": {"street": phrase(2), "city": phrase(1), "postcode": source.randrange(10**5), "method": "post"},
            "payment": {"method": source.choice(["card", "invoice"]), "reference": identifier(), "captured": True},
            "items": items,
        }
        yield Order(number, order["status"], order["customer"]["email"], json.dumps(order, separators=(",", ":")))
