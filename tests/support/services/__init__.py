"""Loopback stand-ins for Slack, Mattermost, Teams, PagerDuty and a mail server.

Each refuses what its service documents as invalid, with that service's status. The schemas list
only the fields that matter here, and forbid any other, so a misspelt field fails a test even where
the service would ignore it.
"""
