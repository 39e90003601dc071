import re

import pytest

from rr_server.alerting.rules import DEFAULT_RULES
from rr_server.settings import load_settings
from rrvqm.errors import SettingError

SAMPLE = """\
[server]
port = 9000
data_dir = "data"

[rules.blurred]
metric = "vqm"
above = 0.4
for_s = 2
description = \"\"\"Bild unscharf:
Kanal prüfen\"\"\"

[webhooks.ops]
url = "http://127.0.0.1:9/hook"
secret = "hunter2"
"""


@pytest.fixture
def load(tmp_path):
    def load(data, **flags):
        path = tmp_path / "rrvqm.toml"
        path.write_bytes(data if isinstance(data, bytes) else data.encode())
        return load_settings(path, **flags)

    return load


def test_reads_sections_and_anchors_paths_at_the_file(load, tmp_path):
    settings = load(SAMPLE)
    assert settings.server.port == 9000
    assert settings.server.data_dir == tmp_path / "data"
    assert settings.rules["blurred"].above == 0.4
    assert settings.rules["blurred"].description == "Bild unscharf:\nKanal prüfen"
    assert "hunter2" not in repr(settings)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_reads_the_same_however_it_was_saved(load, encoding, line_end):
    assert load(SAMPLE.replace("\n", line_end).encode(encoding)) == load(SAMPLE)


def test_quotes_and_capitals_do_not_change_the_meaning(load):
    plain = """
        limits = {channels = 5}
        alerts = {default_rules = false}
        webhooks.a = {url = "http://a", min_severity = "warning"}
        rules.a = {metric = "vqm", above = 0.4, for_s = 5, enabled = true, role = "receiver"}
    """
    quoted = re.sub(r"= ([\d.]+|true|false)", r'= "\1"', plain)
    assert load(re.sub("vqm|warning|receiver", lambda word: word[0].upper(), quoted)) == load(plain)


@pytest.mark.parametrize(
    ("name", "text", "changes"),
    [
        ("freeze", "enabled = false", {"enabled": False}),
        ("poor_quality", "for_s = 20", {"for_s": 20}),
        ("poor_quality", "above = 0.45", {"above": 0.45, "clear": None}),
        ("freeze", "metric = 'freeze'", {"role": "any", "for_s": 0, "clear_for_s": 0}),
    ],
)
def test_a_table_without_a_metric_changes_a_default_rule(load, name, text, changes):
    rule = load(f"[rules.{name}]\n{text}").rules[name]
    assert rule.model_dump() == DEFAULT_RULES[name].model_dump() | changes


def test_flags_that_were_given_come_before_the_file(load):
    settings = load(SAMPLE, port=0, data_dir=None, no_auth=True)
    assert (settings.server.port, settings.access.no_auth) == (0, True)
    assert settings.server.data_dir.name == "data"


def test_the_reference_is_kept_for_the_longest_delay_and_an_outage(load):
    assert load("").scoring.keep_reference_s == 120
    assert load("[scoring]\nmax_delay_s = 200").scoring.keep_reference_s == 260


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[server]\nprot = 1", "unknown key 'prot' in [server]; did you mean 'port'?"),
        ("[sever]\nport = 1", "unknown section or key 'sever'; did you mean 'server'?"),
        ("port = 1", "it belongs in [server]"),
        ("[rules.a]\nmetrik = 'vqm'", "unknown key 'metrik' in [rules.a]; did you mean 'metric'?"),
        ("[rules.a]\nmetric = 'vqm'", "[rules.a]: a rule on vqm needs either above or below"),
        ("[rules.a]\nmetric = 'vqm'\nabove = nan", "above in [rules.a]"),
        ("[rules.a]\nmetric = 'freeze'\nfor_s = '5s'", "for_s in [rules.a]"),
        ("[rules.a]\nmetric = 'vqm'\nabove = '0,4'", "above in [rules.a]"),
        ("[rules.a]\nmetric = 'vqm'\nabove = 'true'", "above in [rules.a]"),
        ("[rules.Freeze]\nenabled = false", "[rules.Freeze] needs a metric, unless it changes a"),
        ("[limits]\nchannels = 'many'", "channels in [limits]"),
        ("[rules.'a b']\nmetric = 'freeze'", "[rules.a b]: a name is 1 to 64 letters"),
        ("[[webhooks]]\nurl = 'http://a'", "write [webhooks] as a table, such as [webhooks.NAME]"),
        ("[webhooks]\nurl = 'http://a'", "such as [webhooks.NAME]"),
        ("[webhooks.a]\nurl = 'ftp://u:hunter2@a'", "url in [webhooks.a]: must be an http"),
        ("[webhooks.a]\nsecret = 'hunter2'", "url in [webhooks.a]: field required"),
        ("[scoring]\nreference_s = 30", "reference_s must be longer than max_delay_s"),
        ("server = 3", "write [server] as a table"),
        ("[server\n", "is not valid TOML"),
        ("#\n# prüfen".encode("cp1252"), "line 2 is not UTF-8"),
    ],
)
def test_a_mistake_is_named_and_no_secret_is(load, text, message):
    with pytest.raises(SettingError, match=re.escape(message)) as raised:
        load(text, port=None)
    assert "hunter2" not in str(raised.value)


def test_a_bad_flag_is_named_as_a_flag(load):
    with pytest.raises(SettingError, match=r"^--port: .* 65535"):
        load(SAMPLE, port=99_999)


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(SettingError, match=r"cannot read .*none\.toml: No such file"):
        load_settings(tmp_path / "none.toml")
