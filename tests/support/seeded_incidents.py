"""Makes incidents of seeded alerts with the real correlator, and gives them evidence."""

import time

from rr_server.alerting.correlator import Correlator
from rr_server.alerting.evidence import pair_name
from rr_server.alerting.incidents import Pair
from rrvqm.model.pooling import DAMAGE_COLUMNS, DAMAGE_ROWS
from tests.support.seeding import seed_receiver, with_services
from tests.support.servers import wait_until

DAMAGE = bytes(cell * 7 % 256 for cell in range(DAMAGE_ROWS * DAMAGE_COLUMNS))


def correlate(redis_url, settings=None):
    """Runs one round on a store that no server uses. A running server does this by itself."""

    async def work(services):
        await Correlator(services).run_round()
        await services.store.queries.call("PEXPIRE", "rrvqm:{_incidents}:lease", 0)

    with_services(redis_url, work, settings)


async def add_evidence(services, incident_id, source, received, phases=("before", "during")):
    """Stores the two JPEGs for each witness, as its connection would. The next round lists them.

    An incident has witnesses only if its source and its receivers were seeded with a `still`.
    """
    incident, _ = await services.incidents.get(incident_id)
    assert incident.witnesses, incident.no_evidence
    for witness in incident.witnesses:
        for number, phase in enumerate(phases):
            pair = Pair(
                incident.start_s + 8 * number - 8, 25 + 200 * number, True, DAMAGE, time.time()
            )
            await services.evidence.put(pair_name(witness.id, phase), pair, source, received)


def seed_evidence(redis_url, incident_id, source, received, **options):
    with_services(
        redis_url, lambda services: add_evidence(services, incident_id, source, received, **options)
    )


def seed_lasting(server, channel, receiver, vqms=(), **options):
    """Seeds scores up to now, and one far ahead, so that the agent stays connected."""
    seed_receiver(server.redis_url, channel, receiver, vqms, **options)
    seed_receiver(
        server.redis_url, channel, receiver, vqms[-1:], end_s=time.time() + 600, **options
    )


def wait_for_incident(server, channel, is_ready):
    def ready():
        return next(filter(is_ready, server.items("/v1/incidents", channel=channel)), None)

    return wait_until(ready, what="an incident")
