import asyncio
import time
from datetime import UTC, datetime
from itertools import pairwise

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rr_server.alerting.policies import Policies
from rr_server.alerting.rules import Silence
from rr_server.clock import Calendar
from rr_server.redis.timekeeper import Timekeeper
from rr_server.settings import Settings
from rr_server.subject import Subject
from tests.support.scripted.clock import START_S, scripted_loop, steps_s
from tests.support.scripted.store import ScriptedStore, empty_redis
from tests.support.servers import RedisProcess


@settings(derandomize=True, max_examples=60, deadline=None)
@given(st.lists(st.tuples(st.floats(0.1, 5000), st.floats(-86_400, 86_400)), max_size=6))
def test_dates_only_rise_stay_as_they_were_given_and_meet_the_wall_clock(steps):
    calendar, now_s, offset_s, dates = Calendar(), START_S, 0.0, {}
    for wait_s, step_s in steps:
        now_s, offset_s = now_s + wait_s, offset_s + step_s
        dates[now_s + 2] = calendar.unix_s(now_s + 2)
        calendar.follow(now_s, now_s + offset_s)
    assert {at_s: calendar.unix_s(at_s) for at_s in dates} == dates
    times_s = [START_S + 97.3 * number for number in range(2000)]
    unix_s = [calendar.unix_s(at_s) for at_s in times_s]
    assert all(later - earlier > 48 for earlier, later in pairwise(unix_s))
    assert [calendar.steady_s(one) for one in unix_s] == pytest.approx(times_s, abs=1e-4, rel=0)
    later_s = now_s + 13 * 86_400
    assert calendar.unix_s(later_s) == pytest.approx(later_s + offset_s, abs=0.5, rel=0)


@pytest.fixture
def client(tmp_path):
    with RedisProcess(tmp_path, "--appendonly", "no") as store, empty_redis(store.url) as client:
        yield client


async def keep_time(seconds, *keepers):
    for _ in range(seconds):
        for keeper in keepers:
            await keeper.sync()
        await asyncio.sleep(1)


@pytest.mark.parametrize("stepped", [["wall"], ["redis"], ["wall", "redis"]], ids="+".join)
@pytest.mark.parametrize("step_s", [-3600, 3600])
def test_servers_that_start_before_and_after_a_step_keep_one_time(client, stepped, step_s):
    async def play():
        stores = [ScriptedStore(client), ScriptedStore(client)]
        keepers = list(map(Timekeeper, stores, ["one machine", "another"]))
        await keep_time(2, *keepers)
        steps_s.update(dict.fromkeys(stepped, step_s))
        await keep_time(2, *reversed(keepers))
        stores.append(ScriptedStore(client))
        await keep_time(8, keepers[1], Timekeeper(stores[2], "a third"))
        for store in stores:
            assert store.clock.now_s() == pytest.approx(START_S + time.monotonic(), abs=0.01, rel=0)
            assert store.clock.calendar.wall_offset_s == pytest.approx(steps_s["wall"], abs=0.01)

    with scripted_loop() as runner:
        runner.run(play())


@pytest.mark.parametrize("step_s", [-3600, 3600])
def test_a_step_while_the_server_is_stopped_moves_only_its_dates(client, step_s):
    async def play():
        await keep_time(2, Timekeeper(ScriptedStore(client), "machine"))
        steps_s.update(wall=step_s, redis=step_s)
        store = ScriptedStore(client)
        await keep_time(6, Timekeeper(store, "machine"))
        assert store.clock.now_s() == pytest.approx(START_S + time.monotonic(), abs=0.01, rel=0)
        assert store.clock.calendar.wall_offset_s == pytest.approx(step_s, abs=0.01)

    with scripted_loop() as runner:
        runner.run(play())


def test_a_silence_for_a_length_keeps_it_and_one_until_a_date_keeps_that(client):
    async def play():
        store = ScriptedStore(client)
        keeper, policies = Timekeeper(store), Policies(store, Settings())
        span = {"start": START_S, "end": datetime.fromtimestamp(START_S + 60, UTC)}
        for rule in "timed", "dated":
            silence = Silence(id=rule, rule=rule, comment="", **span)
            await policies.put_silence(silence, is_timed=rule == "timed")

        async def muted_after(seconds):
            await keep_time(seconds, keeper)
            policy, now_s = await policies.refresh(), store.clock.now_s()
            return [one for one in ("timed", "dated") if policy.mutes(one, Subject("a"), {}, now_s)]

        assert await muted_after(2) == ["timed", "dated"]
        steps_s["wall"] = 3600
        assert await muted_after(50) == ["timed"]
        assert await muted_after(10) == []

    with scripted_loop() as runner:
        runner.run(play())
