"""Host names and addresses."""

import ipaddress
import re

_AUTHORITY = re.compile(r"(?:\[([0-9a-f:.]+)\]|([a-z0-9_.-]+))(?::[0-9]{1,5})?")


def host_name(authority: str) -> str:
    """Returns the lower-case name or address in `host[:port]`, or "" if that is malformed."""
    match = _AUTHORITY.fullmatch(authority.lower())
    return (match[1] or match[2]).removesuffix(".") if match else ""


def is_loopback(host: str) -> bool:
    """True for a loopback address or `localhost`.

    Other names are never resolved, because whoever owns a name can point it at any address.
    """
    try:
        address = ipaddress.ip_address(host)
    except ValueError:
        return host.lower() == "localhost"
    return (getattr(address, "ipv4_mapped", None) or address).is_loopback
