"""Simulates a channel, its agents and two servers through faults, to test what alerts fire.

The agents, ingest, sweeper and Redis scripts are the product's own, run on a scripted clock.
`history` describes the faults, `run` plays them, and `properties` checks the alerts that result.
"""
