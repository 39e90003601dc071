"""Redis as it is run in production: with replicas, under Sentinels, or as a cluster of both."""

import re
import shlex
from contextlib import ExitStack, suppress
from pathlib import Path

import redis

from tests.support.servers import START_S, RedisCluster, RedisProcess, free_port, wait_until

NODE_TIMEOUT_MS = 2000
"""How long a cluster or a Sentinel waits before it replaces a primary."""
PROMPT_SYNC = ("--repl-diskless-sync-delay", "0")


def address(*nodes):
    return ",".join(f"127.0.0.1:{node.port}" for node in nodes)


def is_primary(node):
    with suppress(redis.RedisError):
        return node.client.info("replication")["role"] == "master"


def wait_in_sync(replica):
    def is_linked():
        with suppress(redis.RedisError):
            return replica.client.info("replication").get("master_link_status") == "up"

    wait_until(is_linked, START_S, "a replica to catch up")


def stop_replicating(replica):
    """From now on, what its primary acknowledges is lost if this replica takes over."""
    replica.client.config_set("masteruser", "nobody")
    replica.client.config_set("masterauth", "wrong")
    replica.client.execute_command("CLIENT KILL", "TYPE", "master")


def documented_acl():
    """The rules of each `ACL SETUSER rrvqm` in the manual: for any Redis, and for a cluster."""
    page = (Path(__file__).parents[2] / "docs/operating.md").read_text().replace("\\\n", " ")
    commands = re.findall(r"^redis-cli ACL SETUSER rrvqm (.*)", page, re.MULTILINE)
    return [shlex.split(command.replace(">PASSWORD", ">hunter2")) for command in commands]


def add_user(node, *rules):
    """Returns the URL with which the user logs in."""
    node.client.execute_command("ACL SETUSER", "rrvqm", "reset", "on", ">hunter2", *rules)
    return f"redis://rrvqm:hunter2@{address(node)}"


class ReplicatedPair:
    """A context manager that runs a `primary` and its `replica`."""

    def __init__(self, folder, *options, password=None, system=False):
        options += PROMPT_SYNC
        if password:
            options += ("--requirepass", password, "--masterauth", password)
        self.primary = RedisProcess(Path(folder) / "primary", *options, system=system)
        options += ("--replicaof", "127.0.0.1", self.primary.port)
        self.replica = RedisProcess(Path(folder) / "replica", *options, system=system)
        for node in self.primary, self.replica:
            node.client = redis.Redis(
                "127.0.0.1", node.port, password=password, protocol=2, retry=None
            )

    def __enter__(self):
        with ExitStack() as stack:
            stack.enter_context(self.primary)
            wait_in_sync(stack.enter_context(self.replica))
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *_):
        self._stack.close()


class SentinelProcess(RedisProcess):
    """A Sentinel that watches `primary` as `mymaster`. `lines` go into its configuration file."""

    def __init__(self, folder, primary, *lines, quorum=1, password=None, system=False):
        super().__init__(folder, system=system)
        self._config = self.folder / "sentinel.conf"
        settings = [
            f"bind 127.0.0.1\nport {self.port}",
            f"sentinel monitor mymaster 127.0.0.1 {primary.port} {quorum}",
            f"sentinel down-after-milliseconds mymaster {NODE_TIMEOUT_MS}",
            "sentinel failover-timeout mymaster 5000",
            *([f"requirepass {password}"] if password else []),
            *lines,
        ]
        self._config.write_text("\n".join(settings) + "\n")
        self.client = redis.Redis("127.0.0.1", self.port, password=password, protocol=2, retry=None)

    def start(self):
        return self._run([self._binary, self._config, "--sentinel"], self._answers)

    def wait_ready(self, others=0):
        """Waits until it knows the replica and the other Sentinels, and so can fail over."""

        def knows_all():
            replicas = self.client.sentinel_slaves("mymaster")
            is_linked = any(one.get("master-link-status") == "ok" for one in replicas)
            return is_linked and len(self.client.sentinel_sentinels("mymaster")) == others

        wait_until(knows_all, START_S, "a Sentinel to find the others")


class ReplicatedCluster(RedisCluster):
    """A cluster of three primaries. The one at index `replicated`, `primary`, has a `replica`."""

    def __init__(self, folder, *options, replicated=0, system=False):
        options += (*PROMPT_SYNC, "--cluster-node-timeout", NODE_TIMEOUT_MS)
        super().__init__(folder, *options, system=system)
        self.primary = self.nodes[replicated]
        options += ("--cluster-enabled", "yes", "--cluster-port", free_port())
        self.replica = RedisProcess(Path(folder) / "replica", *options, system=system)

    def __enter__(self):
        super().__enter__()
        with self._stack as stack:
            run = stack.enter_context(self.replica).client.execute_command
            for node, bus in zip(self.nodes, self._buses, strict=True):
                run("CLUSTER MEET", "127.0.0.1", node.port, bus)
            primary_id = self.primary.client.execute_command("CLUSTER MYID").decode()

            def replicate():
                with suppress(redis.ResponseError):
                    return run("CLUSTER REPLICATE", primary_id)

            wait_until(replicate, START_S, "the replica to meet its primary")
            wait_in_sync(self.replica)
            # Only primaries that know a replica vote for it.
            for node in self.nodes:
                wait_until(
                    lambda node=node: node.client.execute_command(
                        "CLUSTER", "REPLICAS", primary_id
                    ),
                    START_S,
                )
            self._stack = stack.pop_all()
        return self
