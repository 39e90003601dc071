"""Video quality by the NTIA General Model (VQM): score recordings, and follow a live monitor.

    rrvqm.compare("original.mp4", "received.ts").vqm
    rrvqm.Client("http://127.0.0.1:8080").receiver("news", "leeds").score

Each name is imported when it is first used. `import rrvqm` is therefore quick, and a program that
only talks to a server never loads NumPy, Numba or PyAV.
"""

import importlib
import logging
from typing import TYPE_CHECKING

from rrvqm.errors import AlignmentError, InputError, RrvqmError, SettingError

__all__ = [
    "AlignmentError",
    "Client",
    "Comparison",
    "DecodedVideo",
    "Gate",
    "InputError",
    "Picture",
    "Progress",
    "RrvqmError",
    "SettingError",
    "compare",
]

_LAZY_MODULES = {
    "Client": "rrvqm.client",
    "Comparison": "rrvqm.comparison",
    "DecodedVideo": "rrvqm.offline.decoded_video",
    "Gate": "rrvqm.offline.gate",
    "Picture": "rrvqm.picture",
    "Progress": "rrvqm.comparison",
    "compare": "rrvqm.offline.comparing",
}

if TYPE_CHECKING:
    from rrvqm.client import Client
    from rrvqm.comparison import Comparison, Progress
    from rrvqm.offline.comparing import compare
    from rrvqm.offline.decoded_video import DecodedVideo
    from rrvqm.offline.gate import Gate
    from rrvqm.picture import Picture
else:
    # A type checker that saw this function would accept any misspelt name.
    def __getattr__(name: str) -> object:
        if name not in _LAZY_MODULES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        value = globals()[name] = getattr(importlib.import_module(_LAZY_MODULES[name]), name)
        return value


def __dir__() -> list[str]:
    return sorted({*__all__, *(name for name in globals() if name.startswith("__"))})


# With no handler at all, Python would print our warnings in a program that never asked for logs.
logging.getLogger(__name__).addHandler(logging.NullHandler())
