# MOVED TO rrvqm.media.sound.track
from rrvqm.media.sound.track import AUTO  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.media.sound.track import OFF  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.media.sound.track import _LANGUAGE  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.media.sound.track import Listing  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.media.sound.track import parse_choice  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.media.sound.track import SoundChoice  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.media.sound.track import language_tag  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
