import asyncio
from unittest.mock import Mock

from memoffload import kube
from memoffload_operator import reconciler
from tests.operator.builders import policy, view


def test_an_event_that_the_api_server_refused_is_posted_later():
    async def until_posted():
        posted, loop, refusals = asyncio.Queue(), asyncio.get_running_loop(), [kube.ApiError("503")]

        def post_event(_subject, _type, condition):
            if refusals:
                raise refusals.pop()
            loop.call_soon_threadsafe(posted.put_nowait, condition.reason)

        seen = view(policy())
        seen.dirty_nodes.clear()
        async with asyncio.timeout(60), asyncio.TaskGroup() as tasks:
            running = tasks.create_task(
                reconciler.Reconciler(Mock(post_event=post_event, autoscalers=dict), seen).run()
            )
            reason = await posted.get()
            running.cancel()
        return reason

    assert asyncio.run(until_posted()) == "NoPodsMatched"
