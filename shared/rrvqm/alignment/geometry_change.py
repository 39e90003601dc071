# MOVED TO rrvqm.alignment.geometry.search
from rrvqm.alignment.geometry.search import geometry_change  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
