"""`rrvqm compile`."""

import logging
from enum import StrEnum
from typing import Annotated

import typer

from rrvqm.errors import RrvqmError

log = logging.getLogger(__name__)


class Role(StrEnum):
    source = "source"
    destination = "destination"
    server = "server"


class Profile(StrEnum):
    full = "full"
    compact = "compact"


def compile_kernels(
    role: Annotated[
        list[Role] | None,
        typer.Option(
            envvar="RRVQM_ROLE",
            help="Compile only what this role needs. May be repeated. A destination that scores "
            "for itself also needs server. [default: everything]",
        ),
    ] = None,
    profile: Annotated[
        Profile | None,
        typer.Option(envvar="RRVQM_PROFILE", help="The source's profile. [default: both]"),
    ] = None,
) -> None:
    """Compile the kernels now, so that no first run waits for them."""
    from rrvqm import warm_up
    from rrvqm.jit import cache_use

    roles = set(role or Role)
    if profile is not None and roles != {Role.source}:
        log.warning("--profile limits only the source: the other roles must be ready for either")
    if Role.source in roles:
        warm_up.warm_up_agent("source", None if profile is None else profile.value)
        warm_up.warm_up_deep_video("source")
    if Role.destination in roles:
        warm_up.warm_up_agent("destination")
        warm_up.warm_up_deep_video("destination")
    if Role.server in roles:
        warm_up.warm_up_server()
    if not role:
        _compile_mpqm()

    if cache_use.unsaved:
        raise RrvqmError("the kernels cannot be saved; set NUMBA_CACHE_DIR to a writable folder")
    done = "Compiled the kernels into" if cache_use.compiled else "The kernels are already in"
    print(done, " and ".join(map(str, sorted(cache_use.folders))))


def _compile_mpqm() -> None:
    import numpy as np

    from rrvqm.mpqm.pooling import segment

    segment(np.zeros((8, 8), np.float32))
