"""The demo's chain with real agents: a source, an encoder output, and two receivers below it."""

import subprocess

from rr_cli.demo.feed import LOOPBACK, RECEIVERS, Feed, free_udp_ports
from rrvqm import Client
from tests.support.agent_process import AgentProcess

WELL_VQM = 0.35


class LiveChain:
    """`urls` has a server for the source and for each receiver. Set `feed.phase` for a fault."""

    def __init__(self, stack, footage, urls, *source_flags, channel="news", self_scoring=()):
        enter, ports, self.channel = stack.enter_context, free_udp_ports(len(RECEIVERS)), channel
        source = AgentProcess("-", urls[0], channel, None, *source_flags, stdin=subprocess.PIPE)
        agents = [source]
        for (name, flags), port, url in zip(RECEIVERS.items(), ports, urls[1:], strict=True):
            address = f"udp://{LOOPBACK}:{port}"
            scoring = ("--scoring", "receiver") if name in self_scoring else ()
            agents.append(AgentProcess(address, url, channel, name, *flags, *scoring))
        for agent in agents:
            enter(agent)
        for agent in agents[1:]:
            agent.wait_connected()
        self.feed = Feed(footage, source.process.stdin, ports)
        self.feed.start()
        stack.callback(self.feed.join, 5)
        stack.callback(self.feed.stop)
        self.client = enter(Client(urls[-1]))

    def is_well_for(self, seconds):
        receivers = self.client.receivers(self.channel)
        vqms = [vqm for each in receivers for vqm in each.sparkline[-seconds:]]
        return len(receivers) == len(RECEIVERS) and all(vqm and vqm < WELL_VQM for vqm in vqms)

    def incident_with_evidence(self, origin, *phases):
        """The newest incident of that origin that has the origin's pictures of these phases."""
        for incident in self.client.incidents(self.channel):
            kept = {each.phase for each in incident.evidence if each.receiver == origin}
            if incident.origin == origin and kept >= set(phases):
                return incident
        return None
