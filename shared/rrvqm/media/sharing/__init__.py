"""Receiving a multiplex once, for all the players of its programmes.

`multiplexes` keeps one receiver for each address. Its thread reads the connection, and `router`
sorts the packets by programme. Each opening of a player reads its own from a subscription.
"""
