"""Creates and revokes access tokens by writing straight to a test server's store."""

import asyncio
import time
from pathlib import Path

from rr_server.access.token_store import TokenStore
from rr_server.access.tokens import mint, token_id
from rr_server.redis.opening import open_store


def make_token(redis_url, *scopes, name="test"):
    token, record = mint(name, scopes, time.time())
    _with_tokens(redis_url, lambda tokens: tokens.add(record))
    return token


def revoke_token(redis_url, token):
    _with_tokens(redis_url, lambda tokens: tokens.remove(token_id(token)))


def bearer(token):
    return {} if token is None else {"Authorization": f"Bearer {token}"}


def _with_tokens(redis_url, work):
    async def run():
        async with open_store(redis_url, Path()) as store:
            await work(TokenStore(store.redis))

    asyncio.run(run())
