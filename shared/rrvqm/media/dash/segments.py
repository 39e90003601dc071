# MOVED TO rrvqm.media.dash.manifest
from rrvqm.media.dash.manifest import MAX_SEGMENTS  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.media.dash.manifest import EARLY_SEGMENTS  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.media.dash.manifest import Read  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.media.dash.manifest import Entry  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.media.dash.manifest import _Run  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.media.dash.manifest import header_of  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.media.dash.manifest import offset_s  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.media.dash.manifest import entries_of  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.media.dash.manifest import _runs  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.media.dash.manifest import _known  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.media.dash.manifest import _resource  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.media.dash.manifest import _filled  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
