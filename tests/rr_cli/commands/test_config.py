from datetime import UTC, datetime

import pytest
import trustme
from typer.testing import CliRunner

from rr_cli.main import app
from rr_server.settings import load_settings
from rrvqm.errors import SettingError
from tests.support.commands import rrvqm
from tests.support.services.pagerduty import ROUTING_KEY

PUBLIC = "[server]\npublic_url = 'https://monitor.example.net'\n"
PAGER = PUBLIC + "[webhooks.pager]\nformat = 'PagerDuty'\n"
MANY_MISTAKES = """
[server]
prot = 1
port = 99999
tls_cert = "absent.pem"
redis = "http://:hunter2@redis"

[rules.a]
metrik = "vqm"
[rules.b]
metric = "vqm"
above = 40

[webhooks.a]
url = "http://127.0.0.1:9"
format = "discord"
[webhooks.b]
url = "http://127.0.0.1:9"
secret_env = "NO_SUCH_SECRET"
[alertmanagers.c]
url = "https://127.0.0.1:9"
ca_file = "rrvqm.toml"
"""


@pytest.fixture
def check(tmp_path, monkeypatch):
    """Returns the exit status and the lines of `config check` for a file's text."""
    monkeypatch.chdir(tmp_path)

    def check(text, **env):
        (tmp_path / "rrvqm.toml").write_text(text)
        words = ["config", "check", "rrvqm.toml"]
        done = CliRunner().invoke(app, words, env=env, catch_exceptions=False)
        return done.exit_code, done.stdout.splitlines()

    return check


def test_a_valid_file_is_summed_up(check):
    text = f"{PAGER}routing_key_env = 'KEY'\n[rules.freeze]\nenabled = false"

    assert check(text, KEY=ROUTING_KEY) == (0, ["rrvqm.toml is valid: 1 rule, 1 destination"])


def test_every_mistake_is_listed_once_and_the_first_is_the_one_that_serve_gives(check, tmp_path):
    status, lines = check(MANY_MISTAKES)

    expected = [
        "error: rrvqm.toml: unknown key 'prot' in [server]",
        "error: rrvqm.toml: unknown key 'metrik' in [rules.a]",
        "error: rrvqm.toml: port in [server]",
        "error: rrvqm.toml: format in [webhooks.a]: input should be 'rrvqm', 'slack'",
        "error: rrvqm.toml: cannot read absent.pem",
        "error: rrvqm.toml: cannot read the Redis URL",
        "error: rrvqm.toml: NO_SUCH_SECRET, named in [webhooks.b], is not set",
        "error: rrvqm.toml: ca_file in [alertmanagers.c] is not a PEM certificate",
        "warning: rrvqm.toml: rule b: it can never fire",
        "rrvqm.toml cannot be used: 8 errors, 1 warning",
    ]
    assert [line[: len(start)] for line, start in zip(lines, expected, strict=True)] == expected
    assert status == 2
    assert "hunter2" not in str(lines)
    with pytest.raises(SettingError, match="unknown key 'prot'"):
        load_settings(tmp_path / "rrvqm.toml")


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (PAGER, "needs either routing_key or routing_key_env"),
        (f"{PAGER}routing_key = 'hunter2'", "has 7 characters"),
        (f"{PAGER}routing_key = ''", "must be one word"),
        (f"{PAGER}routing_key_env = 'hunter2'", "must name an environment variable"),
        (f"{PAGER}routing_key = ['hunter2']", "routing_key in [webhooks.pager]"),
        ("[webhooks.a]\nurl = 'http://a'\nrouting_key = 'hunter2'", 'needs format = "pagerduty"'),
        ("[webhooks.a]\nformat = 'slack'", "url in [webhooks.a]: field required"),
        ("[[webhooks]]\nurl = 'http://a'", "write [webhooks] as a table"),
        ("[server]\ntls_cert = 1\ntls_key = 'a'", "tls_cert in [server]"),
        ('[rules."\\u001b[2J"]\nmetric = "freeze"', "[rules. [2J]: a name is"),
    ],
)
def test_a_mistake_is_named_and_no_secret_is(check, text, words):
    status, [error, _] = check(text)

    assert (status, words in error, "hunter2" in error) == (2, True, False)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("[webhooks.a]\nurl = 'https://hooks.slack.com/services/T/B/x'", 'format = "slack"'),
        (f"[webhooks.a]\nurl = 'https://chat.example/hooks/{'a' * 26}'", 'format = "mattermost"'),
        ("[webhooks.a]\nurl = 'https://a.example'\nformat = 'teams'", "set public_url"),
        ("[server]\npublic_url = 'monitor.example.net'", "its links will not open"),
    ],
)
def test_a_warning_is_no_failure(check, text, words):
    status, [warning, summary] = check(text)

    assert (status, words in warning, summary.endswith("1 warning")) == (0, True, True)


def test_a_certificate_is_loaded_with_its_key_and_its_expiry_is_noticed(check, tmp_path):
    authority = trustme.CA()
    old = authority.issue_cert("a.example", not_after=datetime(2020, 1, 2, tzinfo=UTC))
    old.private_key_and_cert_chain_pem.write_to_path(tmp_path / "both.pem")
    authority.private_key_pem.write_to_path(tmp_path / "other.key")

    status, lines = check("[server]\ntls_cert = 'both.pem'")
    assert (status, lines[0].endswith("both.pem expired on 2020-01-02")) == (0, True)
    status, lines = check("[server]\ntls_cert = 'both.pem'", RRVQM_TLS_KEY="other.key")
    assert (status, "its own, unencrypted key" in lines[0]) == (2, True)


def test_a_file_that_is_not_there_exits_2(tmp_path):
    done = rrvqm("config", "check", tmp_path / "absent.toml")

    assert (done.returncode, b"cannot read" in done.stderr) == (2, True)
