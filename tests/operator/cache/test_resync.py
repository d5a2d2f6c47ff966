import asyncio
from types import SimpleNamespace

from memoffload_operator.cache.resync import Resync
from memoffload_operator.cache.watched_kind import WatchedKind
from tests.operator.builders import cache, pod


def test_resync_waits_for_what_the_watch_owes_and_drops_what_it_missed():
    seen = cache(pod("deleted"))
    api = SimpleNamespace(uids=lambda *_: {"uid-late"})

    async def scenario():
        resync = Resync(api, [WatchedKind("v1", "pods", seen.pods)])
        task = asyncio.create_task(resync.run())
        async with asyncio.timeout(30):
            while "uid-deleted" in seen.pods.by_uid:
                await asyncio.sleep(0)
            assert not resync.complete.is_set()
            seen.pods.put(pod("late"))
            await resync.complete.wait()
        task.cancel()

    asyncio.run(scenario())
    assert list(seen.pods.by_uid) == ["uid-late"]
