"""Decides when alerts fire and resolve. `rr_server.delivery` sends the notifications."""
