"""The product's agents and servers in one process, on a scripted clock, with a real Redis.

Work takes no time on that clock, so a test gets the same result however busy the machine is.
`deployment` starts the parts, and `network` joins them in memory. For alerting, `history` describes
faults, `playing` inflicts them, and `properties` checks the alerts that result.
"""
