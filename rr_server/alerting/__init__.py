"""From a measurement to a person: health, rules, alerts, incidents and notifications.

A score or an event becomes `readings`. The machine in `alerts` holds them against the `rules`,
which `policies` keeps up to date. Each change of an alert is committed with its subject's record,
and then relayed to three places: the `journal` that the API lists, the queues of `notify`, and the
inbox in `incident_store`.

The `correlator` empties that inbox. With what `channel_view` reads of the points above, it finds
each alert's `origin`, groups the alerts into `incidents`, and has their `evidence` collected.
"""
