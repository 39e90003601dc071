"""Receiving an input's bytes over UDP, RTP, TCP and HTTP."""
