"""The synthetic data that the real applications hold, and how popular each record is."""

import json
import random
import string
import uuid
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

COUNT = 80_000
MEAN_BYTES = 1000
_ZIPF = 0.99  # The exponent that YCSB uses.
_UNIFORM_SHARE = 1e-4


class OrderPopularity(NamedTuple):
    """Reads follow Zipf's law over the newest `live` share of the orders, shuffled. One in 10,000 is of any order."""

    live: float

    @property
    def cold_bytes(self) -> int:
        return int(COUNT * MEAN_BYTES * (1 - self.live))

    def batches(self, size: int, seed: int) -> Iterator[list[int]]:
        source = np.random.default_rng(seed)
        by_rank = COUNT - 1 - source.permutation(int(COUNT * self.live))
        cumulative = np.cumsum(np.arange(1, len(by_rank) + 1) ** -_ZIPF)
        while True:
            keys = by_rank[np.searchsorted(cumulative, source.random(size) * cumulative[-1])]
            yield np.where(source.random(size) < _UNIFORM_SHARE, source.integers(COUNT, size=size), keys).tolist()


def documents() -> Iterator[str]:
    """JSON of about a kilobyte, oldest first: repeated field names around random ids, words and amounts."""
    source = random.Random(0)
    words = ["".join(source.choices(string.ascii_lowercase, k=source.randint(3, 9))) for _ in range(2000)]

    def phrase(length: int) -> str:
        return " ".join(source.choices(words, k=length))

    def identifier() -> str:
        return str(uuid.UUID(int=source.getrandbits(128)))

    for number in range(COUNT):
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
        order = {
            "number": number,
            "id": identifier(),
            "createdAt": 1_700_000_000 + 37 * number,
            "status": source.choice(["delivered"] * 8 + ["returned", "cancelled"]),
            "customer": {"id": identifier(), "name": phrase(2), "email": f"{phrase(1)}@example.com"},
            "shipping": {"street": phrase(2), "city": phrase(1), "postcode": source.randrange(10**5), "method": "post"},
            "payment": {"method": source.choice(["card", "invoice"]), "reference": identifier(), "captured": True},
            "items": items,
        }
        yield json.dumps(order, separators=(",", ":"))
