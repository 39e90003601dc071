"""Sends alerts to webhooks and Alertmanagers, and retries until they arrive."""
