"""When tokens are asked for, on a real Redis and a real cluster."""

import asyncio
from pathlib import Path

import pytest
from starlette.datastructures import Headers

from rr_server.access.policy import AccessError, AccessPolicy, TokenError
from rr_server.access.token_store import KEY, TokenStore
from rr_server.access.tokens import ANONYMOUS, mint
from rr_server.redis.opening import open_store
from rr_server.settings import AccessSettings
from rrvqm.errors import SettingError, StoreError
from tests.support.servers import RedisCluster, RedisProcess
from tests.support.tokens import bearer

NOBODY = Headers()


@pytest.fixture(scope="module", params=[RedisProcess, RedisCluster])
def redis_url(request, tmp_path_factory):
    with request.param(tmp_path_factory.mktemp("redis")) as store:
        yield store.url


@pytest.fixture
def run(redis_url):
    """Runs `await test(redis)` on a store that has never had a token."""

    async def prepared(test):
        async with open_store(redis_url, Path()) as store:
            await store.redis.delete(KEY)
            await test(store.redis)

    return lambda test: asyncio.run(prepared(test))


async def add_token(redis):
    token, record = mint("test", ["read"], now=0)
    await TokenStore(redis).add(record)
    return Headers(bearer(token)), record.id


def test_off_loopback_it_starts_only_with_a_token_or_when_told(run):
    async def test(redis):
        await AccessPolicy(redis, AccessSettings(no_auth=True), "0.0.0.0").check_start()
        with pytest.raises(SettingError, match=r"rrvqm token create.*--no-auth"):
            await AccessPolicy(redis, AccessSettings(), "0.0.0.0").check_start()
        _, identifier = await add_token(redis)
        await AccessPolicy(redis, AccessSettings(), "0.0.0.0").check_start()
        await TokenStore(redis).remove(identifier)
        with pytest.raises(SettingError):
            await AccessPolicy(redis, AccessSettings(), "0.0.0.0").check_start()

    run(test)


def test_the_first_token_closes_a_local_server_for_good(run):
    async def test(redis):
        access = AccessPolicy(redis, AccessSettings(), "127.0.0.1")
        assert await access.admit(NOBODY, "admin") == ANONYMOUS
        assert await access.revoked([ANONYMOUS]) == set()

        headers, identifier = await add_token(redis)
        grant = await access.admit(headers, "read")
        assert await access.revoked([ANONYMOUS, grant]) == {ANONYMOUS}

        await TokenStore(redis).remove(identifier)
        assert await access.revoked([grant]) == {grant}
        restarted = AccessPolicy(redis, AccessSettings(), "127.0.0.1")
        with pytest.raises(TokenError):
            await restarted.admit(NOBODY, "read")

        await redis.delete(KEY)
        with pytest.raises(TokenError):
            await access.admit(NOBODY, "read")

    run(test)


def test_no_auth_ignores_tokens_but_still_keeps_other_sites_out(run):
    async def test(redis):
        await add_token(redis)
        access = AccessPolicy(redis, AccessSettings(no_auth=True), "0.0.0.0")
        proxied = {"host": "monitor.example", "x-forwarded-for": "192.0.2.7"}
        assert await access.admit(Headers(proxied), "admin") == ANONYMOUS
        with pytest.raises(AccessError):
            await access.admit(Headers(proxied | {"origin": "https://other.example"}), "read")

        named = AccessPolicy(
            redis, AccessSettings(no_auth=True, allowed_hosts=["a.example"]), "0.0.0.0"
        )
        assert await named.admit(Headers({"host": "a.example:8080"}), "read") == ANONYMOUS
        with pytest.raises(AccessError):
            await named.admit(Headers(proxied), "read")

    run(test)


def test_tokens_of_another_version_let_nobody_in(run):
    async def test(redis):
        headers, _ = await add_token(redis)
        await redis.hset(KEY, "version", 2)
        with pytest.raises(StoreError, match="version 2"):
            await AccessPolicy(redis, AccessSettings(), "127.0.0.1").admit(headers, "read")

    run(test)


def test_a_long_list_is_whole_and_in_order(run):
    async def test(redis):
        tokens = TokenStore(redis)
        records = [mint(f"box-{n}", ["read"], now=n)[1] for n in range(1200)]
        for record in records:
            await tokens.add(record)
        assert await tokens.all() == records

    run(test)
