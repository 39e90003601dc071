import os
from pathlib import Path

import pytest
import trustme
from typer.testing import CliRunner

from rr_agent.head_end.file import read_file
from rr_cli.main import app
from rrvqm.geometry import Region

SOURCE = '[[source]]\nchannel = "news"\ninput = "udp://127.0.0.1:5000"\n'
DESTINATION = '[[destination]]\nchannel = "news"\nreceiver = "cdn"\ninput = "a.m3u8"\n'
EXAMPLE = Path(__file__).parents[3] / "docs/agents.md"


@pytest.fixture(autouse=True)
def no_variables(monkeypatch):
    for name in [name for name in os.environ if name.startswith("RRVQM_")]:
        monkeypatch.delenv(name)


@pytest.fixture
def read(tmp_path):
    def read(content):
        path = tmp_path / "a.toml"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_file(path)

    return read


@pytest.fixture
def entries(read):
    def entries(content):
        file = read(content)
        assert file.errors == []
        return file.entries

    return entries


def test_an_entry_gives_the_settings_that_its_flags_give(entries, monkeypatch):
    flags = "udp://h:1 --channel news --receiver leeds --server h:81 --pid 0x100 --fps 29.97 --loop"
    flags += " --hold-memory 64 --scoring receiver --label a=b --pin gain=1 --pin ignore=0,0,9,9"
    from_flags = []
    monkeypatch.setattr("rr_agent.agent.run_alone", from_flags.append)
    CliRunner().invoke(app, ["agent", "destination", *flags.split()])

    assert from_flags == entries(
        """[[destination]]
        input = "udp://h:1"
        channel = "news"
        receiver = "leeds"
        server = "h:81"
        pid = 0x100
        fps = 29.97
        loop = true
        hold-memory = "64"
        scoring = "receiver"
        label = { a = "b" }
        pin = ["gain=1", "ignore=0,0,9,9"]"""
    )


def test_a_default_reaches_the_entries_that_take_it_and_lack_it(entries):
    top = 'profile = "compact"\nhold_memory = 20.0\nbuffer = 30\n'
    source, destination = entries(top + SOURCE + DESTINATION + "buffer = 40")

    assert (source.profile, source.buffer_s) == ("compact", 30)
    assert (destination.hold_bytes, destination.buffer_s) == (20 << 20, 40)


def test_a_token_for_an_unencrypted_server_needs_a_key_or_a_variable(read, entries, monkeypatch):
    text = 'server = "http://monitor.example"\ntoken = "secret"\n' + SOURCE
    assert "or insecure_server if" in read(text).errors[0]
    assert entries(text + "insecure_server = true")
    monkeypatch.setenv("RRVQM_INSECURE_SERVER", "true")
    assert entries(text)
    assert read(text + "insecure_server = false").errors


def test_labels_and_pins_replace_the_defaults_name_by_name(entries):
    top = 'label = { site = "a", build = 1.10 }\npin = { gain = 1, ignore = [1, 1, 5, 5] }\n'
    own = 'label = ["site=b, c"]\npin = { reframed = false, ignore = [[0, 0, 9, 9], "2,2,8,8"] }'
    (entry,) = entries(top + DESTINATION + own)

    assert entry.labels == {"build": "1.10", "site": "b, c"}
    assert (entry.pins.gain, entry.pins.reframed) == (1, False)
    assert entry.pins.ignore == (Region(0, 0, 9, 9), Region(2, 2, 8, 8))


def test_the_file_outranks_the_environment_which_fills_in_the_rest(entries, monkeypatch, tmp_path):
    for name, value in {"TOKEN": "shared", "LOOP": "1", "STILLS": "off"}.items():
        monkeypatch.setenv(f"RRVQM_{name}", value)
    (tmp_path / "own").write_text("own\n")
    source, destination = entries(SOURCE + DESTINATION + 'token_file = "own"\nloop = false')

    assert (source.endpoint.token, source.loop) == ("shared", True)
    assert (destination.endpoint.token, destination.loop) == ("own", False)
    assert source.stills == destination.stills == "off"


def test_a_variable_may_hold_several_labels(entries, monkeypatch):
    monkeypatch.setenv("RRVQM_LABEL", "site=a tier=gold")
    source, destination = entries(SOURCE + DESTINATION + "label = { site = 'b' }")

    assert (source.labels, destination.labels) == ({"site": "a", "tier": "gold"}, {"site": "b"})


def test_entries_share_the_certificates_that_they_trust(entries):
    source, destination = entries('server = "https://h"\n' + SOURCE + DESTINATION + 'token = "own"')

    assert source.endpoint.tls is destination.endpoint.tls is not None


def test_paths_start_at_the_file_and_a_reload_sees_what_they_hold(entries, tmp_path):
    text = 'server = "https://h"\nca_file = "ca.pem"\ntoken_file = "token"\n' + DESTINATION
    trustme.CA().cert_pem.write_to_path(tmp_path / "ca.pem")
    (tmp_path / "token").write_text("one")
    first = entries(text)
    assert first[0].input == str(tmp_path / "a.m3u8")
    assert entries(text) == first

    (tmp_path / "token").write_text("two")
    second = entries(text)
    trustme.CA().cert_pem.write_to_path(tmp_path / "ca.pem")
    assert first != second != entries(text)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be"])
@pytest.mark.parametrize("ending", ["\r\n", "\r"])
def test_a_byte_order_mark_and_other_line_endings_read_the_same(entries, encoding, ending):
    text = SOURCE + 'label = { site = "Zürich" }\n'

    assert entries(f"\ufeff{text}".replace("\n", ending).encode(encoding)) == entries(text)


@pytest.mark.parametrize(
    ("text", "error"),
    [
        ("", " has no [[source]] or [[destination]]"),
        ("a = ", " is not valid TOML: "),
        (b"\n# \xe9", ": line 2 is not UTF-8"),
        (b"\xef\xbb\xbf\n\xe9", ": line 2 is not UTF-8"),
        (
            SOURCE + "chanel = 1",
            "[[source]] 1 (news): unknown key 'chanel'; did you mean 'channel'?",
        ),
        (SOURCE + "receiver = 'a'", "unknown key 'receiver'; only a [[destination]] takes it"),
        ("[[sources]]", "at the top: unknown key 'sources'; did you mean [[source]]?"),
        ("[[receiver]]", "a receiver's entry begins with [[destination]]"),
        ("[defaults]\n" + SOURCE, "defaults go at the top of the file"),
        ("[source]\nchannel = 'a'", "begin each entry with [[source]], in double brackets"),
        (SOURCE + "[[source]]\nchannel = 'b'", "[[source]] 2 (b): input is missing"),
        ("[[source]]\ninput = 'a'", "[[source]] 1: channel is missing"),
        ("[[source]]\ninput = '-'", "input cannot be standard input here"),
        ("buffer = 5\n" + SOURCE, "(buffer is set at the top)"),
        (SOURCE + "buffer = nan", "buffer"),
        (SOURCE + "max_height = 1", "(news): max_height must be"),
        (SOURCE + "profile = 'fast'", "profile must be one of 'full', 'compact', not 'fast'"),
        (SOURCE + "size = '--big'", "size must be WIDTHxHEIGHT, such as 1920x1080, not '--big'"),
        (SOURCE + "loop = 'often'", "loop must be true or false"),
        (SOURCE + "pid = [1, 2]", "pid takes one text or number"),
        (SOURCE + "label = 'north'", "label must be a table, or a list"),
        (SOURCE + "label = { a = ['b', 'c'] }", "label: each name takes one value"),
        (SOURCE + "token_file = 'none'", "none: No such file"),
        (SOURCE + "token_file = 'a'\ntoken = 'b'", "give token or token_file, not both"),
        (SOURCE + "max-height = 720\nmax_height = 720", "max_height is given twice"),
        (SOURCE * 2, "[[source]] 2 (news): its name is also that of [[source]] 1 (news)"),
        (
            DESTINATION + "ladder = true\n" + DESTINATION.replace("cdn", "cdn-640x360"),
            "(news/cdn-640x360): its name is also that of [[destination]] 1",
        ),
        (
            DESTINATION.replace("cdn", "cdn-r1") + DESTINATION + "ladder = true",
            "(news/cdn): its name is also that of [[destination]] 1 (news/cdn-r1)",
        ),
        (
            "server = 'a b'\n" + SOURCE,
            "server must be a URL such as http://127.0.0.1:8080 (server is",
        ),
        (SOURCE + "input_ca_file = 'none'", "(news): input_ca_file /"),
        (DESTINATION + "ladder = true\nupstream = 'cdn-640x360'", "makes a loop"),
        (DESTINATION.replace("cdn", "c" * 49) + "ladder = true", "at most 48 characters"),
    ],
)
def test_an_error_names_the_file_the_entry_and_the_key(read, tmp_path, text, error):
    (found,) = read(text).errors

    assert found.startswith(str(tmp_path / "a.toml"))
    assert error in found


def test_an_error_does_not_show_a_token(read):
    (found,) = read(SOURCE + "token = 'my secret'").errors

    assert "token must be one word" in found
    assert "secret" not in found


def test_the_example_in_the_docs_is_valid(entries):
    text = EXAMPLE.read_text().split("```toml\n")[1].partition("```")[0]

    assert len(entries(text)) == text.count("\n[[") > 2


def test_check_lists_every_error_and_warns_of_a_missing_input(tmp_path, monkeypatch):
    monkeypatch.setattr("rr_agent.head_end.supervisor.name_entries_in_log", lambda: None)
    path = tmp_path / "a.toml"
    path.write_text(SOURCE + DESTINATION)
    good = CliRunner().invoke(app, ["agent", "run", "--check", str(path)])
    path.write_text(SOURCE + "pid = 'x'\n" + DESTINATION + "threads = 0")
    bad = CliRunner().invoke(app, ["agent", "run", "--check", str(path)])

    assert (good.exit_code, bad.exit_code) == (0, 2)
    assert good.stdout.splitlines() == [
        f"warning: {path}: destination news/cdn: {tmp_path / 'a.m3u8'}: no such file",
        f"{path} is valid: 1 source, 1 destination",
    ]
    assert bad.stdout.count("error: ") == 2
