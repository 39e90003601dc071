import re
import shutil
import signal
import subprocess
from contextlib import ExitStack
from pathlib import Path

import pytest
import yaml
from typer.testing import CliRunner

from rr_cli.main import app
from rr_server.alerting.notify import schedule
from rrvqm.errors import SettingError
from tests.support.servers import (
    AlertmanagerProcess,
    clean_environment,
    free_port,
    rrvqm_command,
    wait_until,
)
from tests.support.services.mail import MailServer
from tests.support.services.mattermost import Mattermost
from tests.support.services.pagerduty import ROUTING_KEY, PagerDuty
from tests.support.services.slack import Slack
from tests.support.services.teams import Teams
from tests.support.webhook import Webhook

pytestmark = pytest.mark.realtime

DOCS = Path(__file__).parents[3] / "docs" / "alerting.md"


def section(name, url, form="rrvqm", key=ROUTING_KEY):
    text = f"[webhooks.{name}]\nurl = '{url}'\nformat = '{form}'\n"
    return text + (f"routing_key = '{key}'\n" if form == "pagerduty" else "")


@pytest.fixture
def notify(tmp_path, monkeypatch):
    """Returns the exit status of `notify test` for a file's text, and each destination's result."""
    monkeypatch.setattr(schedule, "_FIRST_PAUSE_S", 0.01)

    def notify(text, *words):
        (tmp_path / "rrvqm.toml").write_text(text)
        words = ["notify", "test", "--config", str(tmp_path / "rrvqm.toml"), "--hold", "0", *words]
        done = CliRunner().invoke(app, words, catch_exceptions=False)
        return done.exit_code, dict(line.split(maxsplit=1) for line in done.stdout.splitlines())

    return notify


def test_every_destination_gets_a_marked_test_and_its_end_whatever_its_filters(notify):
    kinds = {"slack": Slack, "mattermost": Mattermost, "teams": Teams, "pagerduty": PagerDuty}
    with ExitStack() as stack:
        services = {form: stack.enter_context(kind()) for form, kind in kinds.items()}
        hook = stack.enter_context(Webhook())
        text = "".join(section(form, service.url, form) for form, service in services.items())
        text += section("plain", hook.url) + "channel = 'sport'\nmin_severity = 'critical'"
        status, results = notify(text)

    assert (status, [result[:3] for result in results.values()]) == (0, ["ok:"] * 5)
    for service in services.values():
        assert ["TEST: " in post.shown for post in service.received] == [True, True]
    assert (services["pagerduty"].pages, services["pagerduty"].open) == (1, set())
    assert [told["state"] for told in hook.accepted] == ["firing", "resolved"]


def test_a_name_chooses_one_destination(notify):
    with Webhook() as hook:
        text = section("a", hook.url) + section("b", hook.url) + "secret_env = 'NO_SUCH_SECRET'"
        for name in ("a", "webhooks.a"):
            status, results = notify(text, name, "--severity", "critical")
            assert (status, list(results)) == (0, ["webhooks.a"])
        with pytest.raises(SettingError, match=r"no destination 'c'; it has webhooks\.a, web"):
            notify(text, "c")
    assert [told["severity"] for told in hook.accepted] == ["critical"] * 4
    with pytest.raises(SettingError, match=r"has no \[webhooks"):
        notify("")


def test_each_failure_has_its_cause_and_no_secret_even_if_the_service_repeats_it(notify):
    class Echo(Webhook):
        def answer(self, headers, body):
            return 404, b"\x1b[2Jno /hunter2hunter2 for " + body

    with Slack() as slack, PagerDuty() as pager, Echo() as echo, Webhook() as hook:
        text = section("form", slack.url) + section("key", pager.url, "pagerduty", "hunter2")
        text += section("echo", f"{echo.url}/hunter2hunter2", "pagerduty")
        text += section("closed", f"http://127.0.0.1:{free_port()}") + section("well", hook.url)
        text += section("unset", hook.url) + "secret_env = 'NO_SUCH_SECRET'"
        status, results = notify(text)

    assert status == 1
    assert results["webhooks.form"] == (
        "failed: it answered 400 (invalid_payload); check that format suits the service"
    )
    assert results["webhooks.key"].endswith("check the routing key")
    assert results["webhooks.echo"].startswith("failed: it answered 404 ([2Jno /*** for ")
    assert results["webhooks.closed"] == "failed: no connection could be made"
    assert results["webhooks.well"].startswith("ok")
    assert "NO_SUCH_SECRET" in results["webhooks.unset"]
    assert not re.search(f"hunter2|{ROUTING_KEY}", str(results))


def test_the_end_is_retried_and_a_test_that_stays_open_is_named(notify):
    with PagerDuty(202, 429, 500) as slow, PagerDuty(202, *[500] * 9) as down:
        text = section("slow", slow.url, "pagerduty") + section("down", down.url, "pagerduty")
        status, results = notify(text)

    assert (status, [event.event_action for event in slow.received]) == (1, ["resolve"])
    assert results["webhooks.slow"].startswith("ok")
    key = down.attempts[0].json["dedup_key"]
    assert results["webhooks.down"].endswith(f"it answered 500; resolve {key} in PagerDuty")


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_during_the_hold_leaves_nothing_open(tmp_path, number):
    with PagerDuty() as pager:
        (tmp_path / "a.toml").write_text(section("pager", pager.url, "pagerduty"))
        command = [*rrvqm_command(), "notify", "test", "--config", "a.toml", "--hold", "100"]
        with subprocess.Popen(command, cwd=tmp_path, env=clean_environment()) as process:
            wait_until(lambda: pager.open, 60)
            process.send_signal(number)
            assert process.wait(60) == 0
    assert pager.open == set()


@pytest.mark.skipif(not shutil.which("prometheus-alertmanager"), reason="needs Alertmanager")
def test_the_documented_alertmanager_configuration_sends_mail(notify, tmp_path):
    config = yaml.safe_load(re.search(r"```yaml\n(.*?)```", DOCS.read_text(), re.DOTALL)[1])
    with MailServer() as mail:
        # Only what names this machine's mail server differs from the documentation.
        (tmp_path / "password").write_text("hunter2")
        mail.authority.cert_pem.write_to_path(tmp_path / "ca.pem")
        config["global"]["smtp_smarthost"] = mail.address
        config["global"]["smtp_auth_password_file"] = str(tmp_path / "password")
        [settings] = config["receivers"][0]["email_configs"]
        settings["tls_config"] = {"ca_file": str(tmp_path / "ca.pem")}
        with AlertmanagerProcess(tmp_path, yaml.safe_dump(config)) as manager:
            text = "[server]\npublic_url = 'https://monitor.example.net'\n"
            status, _ = notify(f"{text}[alertmanagers.a]\nurl = '{manager.url}'", "--hold", "2")
            [message] = wait_until(lambda: mail.messages)
            assert (status, manager.active_alerts()) == (0, [])

    assert mail.logins == [[config["global"]["smtp_auth_username"], "hunter2"]]
    assert message["To"] == settings["to"]
    assert re.fullmatch(r"\[firing\] rrvqm-test-\w+: test_notification", message["Subject"])
    body = message.get_body().get_content()
    assert "source: TEST: " in body
    assert "https://monitor.example.net/#/?q=rrvqm-test-" in body
