"""What it costs the server to say what rules and silences match, in a fleet of 1,000 receivers.

Run as `python -m benchmarks.matches`. The server has the default rules and one silence.
"""

import tempfile

from benchmarks.dashboard import LABELS, REPEATS, print_table, seed, server_cost
from tests.support.servers import ServerProcess

RECEIVERS = 1000
PATHS = (
    "/v1/preview/rule?metric=vqm&above=0.4&label=region=north",
    "/v1/preview/silence?label=region=north",
    "/v1/matches/rules",
    "/v1/matches/silences",
)


def main() -> None:
    with tempfile.TemporaryDirectory() as folder, ServerProcess(folder) as server:
        seed(server, RECEIVERS)
        server.http.post("/v1/silences", json={"labels": LABELS, "duration_s": 600})
        rows = [[f"`{path}`", server_cost(server, path, REPEATS)] for path in PATHS]
    print_table(["Request", "CPU time and size"], rows)


if __name__ == "__main__":
    main()
