# MOVED TO rrvqm.extraction.formats
from rrvqm.extraction.formats import Scan  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.extraction.formats import scan_of  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.extraction.formats import format_of  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.extraction.formats import picture_for  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
