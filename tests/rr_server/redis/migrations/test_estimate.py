"""The availability of time that release 0.1 recorded, which has no timeline."""

import asyncio

import msgspec
import pytest

from rr_server.history.timeline import Condition
from rr_server.redis import keys
from rr_server.redis.migrations import migrate
from rr_server.redis.migrations.estimate import Minutes, estimate
from tests.support.reports import BOX, Monitor, T
from tests.support.servers import RedisProcess

FREEZE = (Condition.BAD, 10_000, 30_000)


@pytest.mark.parametrize(
    ("vqms", "faults", "seconds"),
    [
        ([0.2] * 60, [], [60, 0, 0, 0]),
        ([0.2] * 57, [], [60, 0, 0, 0]),
        ([0.2] * 20, [], [20, 0, 0, 0]),
        ([0.45] * 59 + [0.5], [], [0, 60, 0, 0]),
        ([0.35] * 59 + [0.41], [], [59, 1, 0, 0]),
        ([0.2] * 50 + [0.9] * 10, [], [50, 0, 10, 0]),
        ([0.1] * 59 + [0.9], [], [59, 0, 1, 0]),
        ([0.2] * 60, [FREEZE], [40, 0, 20, 0]),
        ([0.2] * 40 + [0.9] * 20, [FREEZE], [40, 0, 20, 0]),
        ([0.2] * 30, [(Condition.NO_SIGNAL, 30_000, 10**9)], [30, 0, 0, 30]),
        ([0.2] * 60, [(Condition.UNKNOWN, 0, 15_000)], [45, 0, 0, 0]),
    ],
)
def test_a_minute(vqms, faults, seconds):
    minute = Minutes(0, len(vqms), sum(vqms), max(vqms))
    totals = estimate([minute], faults, 0, 60_000).totals_at(120_000)
    assert totals[Condition.GOOD : Condition.UNKNOWN] == [1000 * one for one in seconds]


@pytest.fixture
def redis(tmp_path):
    with RedisProcess(tmp_path, "--appendonly", "no") as redis:
        yield redis


def run(redis, script):
    async def with_monitor():
        async with Monitor.opened(redis.url) as monitor:
            await script(monitor)

    asyncio.run(with_monitor())


async def upgrade(monitor):
    store = monitor.services.store
    await store.live.call("SET", keys.LAYOUT, 1)
    await migrate(store, monitor.services.settings.history)


def test_history_from_0_1_is_estimated_and_joins_what_follows(redis):
    async def script(monitor):
        # It crosses midnight, and its agent dies without a signal.
        start_s = T + 16 * 3600 - 610
        box = await monitor.receiver(time_s=start_s)
        for what, seconds in [("good", 900), ("freeze", 45), ("fair", 300), ("good", 200)]:
            await box.play(what, seconds)
        await box.play("signal_lost", 100, ends=False)
        await box.commit()
        redis.client.hdel(keys.state(BOX), "tracker")
        redis.client.delete(keys.timeline(BOX))
        monitor.clock.now_s = box.time_s = box.time_s + 3600
        await upgrade(monitor)

        old = await monitor.times()
        exact = {"good_s": 1100, "degraded_s": 300, "bad_s": 45, "no_signal_s": 100}
        assert old == pytest.approx(exact | {"estimated_s": 1545}, abs=60)
        assert (old["bad_s"], old["no_signal_s"]) == (45, 100)
        assert await monitor.times(start_s + 37, start_s + 737) == {
            "good_s": 700,
            "estimated_s": 700,
        }

        await box.connect("second")
        await box.play("poor", 200)
        await box.commit()
        assert await monitor.times() == old | {"bad_s": 245}
        await box.lease.erase()
        assert redis.client.keys(f"{keys.prefix(BOX)}*") == []

    run(redis, script)


def test_time_under_a_server_of_0_1_beside_those_of_0_2_is_estimated(redis):
    async def script(monitor):
        box, state = await monitor.receiver(), keys.state(BOX)
        await box.play("good", 120)
        timeline, archived_ms, batch_ms, _ = msgspec.msgpack.decode(
            redis.client.hget(state, "tracker")
        )
        await box.play("good", 180)
        # Release 0.2 has noted one such period, and has not seen the second.
        noted = [((T - 600) * 1000, (T - 300) * 1000)]
        redis.client.delete(keys.minutes(BOX))
        for start_s in *range(T - 600, T - 300, 60), *range(T, T + 300, 60):
            summary = {"count": 60, "total": 12_000_000, "worst": 200_000}
            redis.client.xadd(keys.minutes(BOX), summary, f"{start_s * 1000}-0")
        left_alone = timeline, archived_ms, batch_ms, (T + 120) * 1000, noted
        redis.client.hset(state, "tracker", msgspec.msgpack.encode(left_alone))
        await upgrade(monitor)

        await box.connect()
        await box.play("good", 60)
        assert await monitor.times() == pytest.approx({"good_s": 360, "estimated_s": 180}, abs=1)
        assert await monitor.times(T - 500, T + 150) == {"good_s": 350, "estimated_s": 230}

    run(redis, script)
