import asyncio

from redis.asyncio import Redis

from rr_server.redis.opening import open_store
from rrvqm.errors import StoreError
from tests.support.servers import RedisProcess


def test_a_write_that_waited_on_a_replaced_client_fails_and_a_later_one_does_not(tmp_path):
    async def outcomes(url):
        async with open_store(url, None) as store:
            call = store.features.call
            hung = call("BLPOP", "rrvqm:nothing", 0)
            await asyncio.sleep(0.1)
            earlier = call("SET", "rrvqm:earlier", 1)
            replacing = asyncio.create_task(store.redis.replace(Redis.from_url(url)))
            await asyncio.sleep(0)
            later = call("SET", "rrvqm:later", 1)
            found = await asyncio.gather(hung, earlier, later, return_exceptions=True)
            await replacing
            return [isinstance(one, StoreError) for one in found]

    with RedisProcess(tmp_path) as redis:
        assert asyncio.run(outcomes(redis.url)) == [True, True, False]
