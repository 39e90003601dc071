"""Prints a channel's scores, events and alerts as they happen, until Ctrl-C.

    rrvqm demo &
    python examples/follow_scores.py demo

If the server asks for a token, put one with the `read` scope in RRVQM_TOKEN.
"""

import argparse
import os
import sys

import rrvqm
from rrvqm.client import Alert, Event, Score


def follow(client: rrvqm.Client, channel: str) -> None:
    def catch_up() -> None:
        # The stream does not replay, so after each connection we ask what is firing already.
        print(f"following {channel}", flush=True)
        for alert in client.alerts(channel, state="firing"):
            print(describe(alert), flush=True)

    with client.stream(channel, on_connect=catch_up) as messages:
        for message in messages:
            print(describe(message), flush=True)


def describe(message: Score | Event | Alert) -> str:
    match message:
        case Score():
            text = f"VQM {message.vqm:.3f} ({message.rating})"
        case Event() if message.end == message.start:
            # A change, such as a new delay, is reported once and takes no time.
            text = f"{message.type}: {message.detail}"
        case Event():
            text = f"{message.type} {'ended' if message.end else 'began'}"
        case Alert():
            text = f"alert {message.rule} is {message.state}"
    return f"{message.receiver or 'source'}: {text}"


def main() -> None:
    parser = argparse.ArgumentParser(description="Follow a channel's live quality.")
    parser.add_argument("channel")
    parser.add_argument("--server", default="http://127.0.0.1:8080")
    parser.add_argument("--insecure-server", action="store_true", help="send a token without TLS")
    args = parser.parse_args()

    token = os.environ.get("RRVQM_TOKEN")
    try:
        with rrvqm.Client(args.server, token, insecure_server=args.insecure_server) as client:
            follow(client, args.channel)
    except rrvqm.RrvqmError as error:
        sys.exit(str(error))
    except KeyboardInterrupt:
        pass


if __name__ == "__main__":
    main()
