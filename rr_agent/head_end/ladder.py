"""The destination that watches each rendition of a ladder: its name, its label and its input."""

import re
from dataclasses import dataclass, replace

from rr_agent.settings import DestinationSettings, InputSettings, Kernels
from rrvqm.errors import SettingError
from rrvqm.media import Rendition
from rrvqm.wire.labels import MAX_LABELS

SIZE_LABEL = "size"
_MAX_RECEIVER_CHARACTERS = 48
"""Leaves room for a rendition's suffix within the 64 characters of a name."""
_SUFFIX = r"-(\d+x\d+(-\d+)?|r\d+)"
"""Matches whatever `LadderSettings.destination_for` adds to the receiver's name."""


@dataclass(frozen=True, slots=True)
class LadderSettings:
    """Raises `SettingError` if the renditions' destinations could not be made from `base`."""

    base: DestinationSettings

    def __post_init__(self) -> None:
        base = self.base
        if len(base.receiver) > _MAX_RECEIVER_CHARACTERS:
            raise SettingError(
                f"the receiver of a ladder has at most {_MAX_RECEIVER_CHARACTERS} characters, "
                "since each rendition's size is added to it"
            )
        if len({*base.uplink.labels, SIZE_LABEL}) > MAX_LABELS:
            raise SettingError(
                f"a ladder takes at most {MAX_LABELS - 1} labels, since {SIZE_LABEL} is added"
            )
        if base.input.options.rendition is not None:
            raise SettingError("ladder watches every rendition, so it cannot go with rendition")
        if base.upstream and self.may_name(replace(base, receiver=base.upstream).name):
            raise SettingError(f"upstream {base.upstream} makes a loop: it is in this ladder")

    @property
    def name(self) -> str:
        return self.base.name

    @property
    def identity(self) -> tuple[str, ...]:
        """Another ladder may have other renditions, and so other receivers."""
        return *self.base.identity, self.input.video

    @property
    def input(self) -> InputSettings:
        return self.base.input

    @property
    def kernels(self) -> Kernels:
        return self.base.kernels

    def may_name(self, name: str) -> bool:
        """True if a rendition's destination could have this `name`."""
        return re.fullmatch(re.escape(self.name) + _SUFFIX, name) is not None

    def destination_for(self, rendition: Rendition) -> DestinationSettings:
        """Its name holds no URL or bit rate, so it outlasts a change of either."""
        base, suffix = self.base, rendition.options.rendition
        if suffix is None:  # A media playlist has no renditions to tell apart.
            return base
        size = f"{rendition.width}x{rendition.height}" if rendition.height else "unknown"
        return replace(
            base,
            receiver=f"{base.receiver}-{'' if rendition.height else 'r'}{suffix}",
            input=replace(base.input, options=rendition.options),
            uplink=replace(base.uplink, labels={**base.uplink.labels, SIZE_LABEL: size}),
        )
