"""Sends alerts to webhooks, chat, PagerDuty and Alertmanager, and retries until they arrive.

`notifier` drives the rest. An alert waits in each destination's `queue`, `schedule` decides what
goes out together and when, `message` puts it into words, `payloads` into the destination's form,
and `senders` posts it.
"""
