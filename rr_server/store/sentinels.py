"""Asks Redis Sentinels where the primary is.

redis-py's own Sentinel client asks them one at a time, and only when it opens a connection. It
would wait for a hung Sentinel, and keep writing to a primary that was replaced but still runs.
"""

import asyncio
from typing import Any, NamedTuple

from redis.exceptions import AuthenticationError, ResponseError

from rr_server.store import nodes
from rr_server.store.address import Node, RedisAddress
from rrvqm.errors import StoreError


class Primary(NamedTuple):
    epoch: int
    """It rises with each failover, so the Sentinel with the highest epoch is the most up to
    date."""
    node: Node


class Sentinels:
    def __init__(self, address: RedisAddress) -> None:
        self._name = address.primary_name
        shared = {key: value for key, value in address.options.items() if key != "db"}
        anonymous = shared | {"username": None, "password": None}
        # If the URL has no credentials for the Sentinels, try none, then those of the data nodes.
        logins = [anonymous, shared]
        if address.sentinel_credentials:
            logins = [anonymous | address.sentinel_credentials]
        self._clients: dict[Node, list[Any]] = {
            seed: [nodes.node_client(seed, login) for login in logins] for seed in address.seeds
        }

    async def find_primary(self) -> Primary:
        """Returns the most up-to-date answer. Raises StoreError if no Sentinel gives one."""
        answers, failures = await nodes.ask_all(self._clients, self._ask)
        if answers:
            return max(answers.values())
        hint = ""
        if any(isinstance(error, AuthenticationError) for error in failures.values()):
            hint = "; give the Sentinels' own as ?sentinel_password=... and &sentinel_username=..."
        raise StoreError(f"no Sentinel names the primary: {nodes.describe_all(failures)}{hint}")

    async def close(self) -> None:
        await asyncio.gather(*(nodes.close(one) for both in self._clients.values() for one in both))

    async def _ask(self, sentinel: Node) -> Primary:
        """Tries each login, and keeps the one that worked first in the list for next time."""
        clients = self._clients[sentinel]
        try:
            return await self._ask_with(sentinel, clients[0])
        except AuthenticationError:
            if len(clients) == 1:
                raise
            clients.reverse()
            return await self._ask_with(sentinel, clients[0])

    async def _ask_with(self, sentinel: Node, client: Any) -> Primary:
        try:
            known = await client.execute_command("SENTINEL MASTERS")
        except ResponseError as error:
            if "unknown command" in str(error):
                raise StoreError(
                    f"{sentinel} is not a Sentinel; a data node takes redis://"
                ) from None
            raise
        if self._name not in known:
            names = ", ".join(sorted(known)) or "nothing"
            raise StoreError(f"{sentinel} monitors {names}, and not {self._name}")
        # During a failover only this command has the address that goes with the new epoch.
        host, port = await client.execute_command("SENTINEL GET-MASTER-ADDR-BY-NAME", self._name)
        host = host.decode() if isinstance(host, bytes) else host
        return Primary(int(known[self._name]["config-epoch"]), Node(host, port))
