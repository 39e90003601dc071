# MOVED TO rrvqm.alignment.geometry.fits
from rrvqm.alignment.geometry.fits import has_found  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.alignment.geometry.fits import in_use_fits  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.alignment.geometry.fits import is_promising  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.alignment.geometry.fits import is_faint  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.alignment.geometry.fits import is_clear  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.alignment.geometry.fits import gains_at_all  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.alignment.geometry.fits import fit_gain  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
