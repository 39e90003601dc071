"""Every error that rrvqm raises on purpose. Each message is one line that names the cause."""


class RrvqmError(Exception):
    """The base class of them all."""


class InputError(RrvqmError):
    """A video cannot be opened, decoded or scored."""


class AlignmentError(RrvqmError):
    """Two videos could not be aligned, so there is no score."""


class SettingError(RrvqmError):
    """A flag, variable or configuration value is not usable."""

    def __init__(self, *args: object, setting: str | None = None) -> None:
        super().__init__(*args)
        self.setting = setting
        """The one that is at fault, as the message names it, or None if that is not recorded."""


class WireError(RrvqmError):
    """A peer sent something that breaks the protocol or one of its limits."""


class LinkError(RrvqmError):
    """The server refused an agent, or did not acknowledge all that the agent had to send."""


class StoreError(RrvqmError):
    """Redis cannot be started, reached or written."""


def one_line(text: str) -> str:
    """Makes text from a file or a peer safe in a message: no line breaks, and no control codes."""
    return "".join(character if character.isprintable() else " " for character in text)
