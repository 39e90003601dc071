# MOVED TO rr_cli.report_files
from rr_cli.report_files import OutputFile  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_cli.report_files import write_all  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
