# MOVED TO rrvqm.alignment.geometry.fits
from rrvqm.alignment.geometry.fits import Pair  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.alignment.geometry.fits import MeasuredGeometry  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.alignment.geometry.fits import distance  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.alignment.geometry.fits import nearest_shift  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.alignment.geometry.fits import is_shift  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
