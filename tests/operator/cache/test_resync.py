import asyncio
from types import SimpleNamespace

from memoffload_operator.cache import resync as census_
from tests.operator.builders import pod, view


def test_census_waits_for_what_the_watch_owes_and_drops_what_it_missed():
    seen = view(pod("deleted"))
    api = SimpleNamespace(uids=lambda *_: {"uid-late"})

    async def scenario():
        census = census_.Census(api, [census_.Watched("v1", "pods", seen.pods)])
        task = asyncio.create_task(census.run())
        async with asyncio.timeout(30):
            while "uid-deleted" in seen.pods.by_uid:
                await asyncio.sleep(0)
            assert not census.complete.is_set()
            seen.pods.put(pod("late"))
            await census.complete.wait()
        task.cancel()

    asyncio.run(scenario())
    assert list(seen.pods.by_uid) == ["uid-late"]
