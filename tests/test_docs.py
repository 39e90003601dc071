"""The manual points at things that exist, and its tables agree with the code."""

import importlib
import re
import tomllib
from pathlib import Path

import pytest
import typer.main

import rrvqm
from rr_cli.main import app
from rr_server.alerting.rules import DEFAULT_RULES
from rr_server.settings import Settings, load_settings
from tests.support.seeding import seed_receivers
from tests.support.servers import ServerProcess

ROOT = Path(__file__).parent.parent
README = ROOT / "README.md"
PAGES = [README, *(ROOT / name for name in ("CONTRIBUTING.md", "CHANGELOG.md"))]
PAGES += sorted((ROOT / "docs").glob("*.md"))


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


def section(page, heading):
    """The text from that heading to the next of any level."""
    text = (ROOT / "docs" / page).read_text()
    return text.split(f"# {heading}\n")[1].split("\n#")[0]


def rows(page, heading):
    """The cells of each row in a section's tables, without the rows that head them."""
    lines = re.findall(r"^\|(?!-)(.*)\|\n(?!\|-)", section(page, heading), re.MULTILINE)
    return [[cell.strip() for cell in line.split("|")] for line in lines]


def names(text):
    return re.findall(r"`([^`]+)`", text)


def commands(group, path=()):
    """Each command's full name, with its options."""
    for name, command in group.commands.items():
        if hasattr(command, "commands"):
            yield from commands(command, (*path, name))
        else:
            flags = {flag for one in command.params if not one.hidden for flag in one.opts}
            yield " ".join((*path, name)), {flag for flag in flags if flag.startswith("--")}


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with ServerProcess(tmp_path_factory.mktemp("docs")) as server:
        yield server


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors(target), f"{path}#{anchor}"


def test_the_readme_lists_every_page():
    paths = [page.relative_to(ROOT).as_posix() for page in PAGES if page != README]

    assert [path for path in paths if f"({path})" not in README.read_text()] == []


def test_the_public_names_are_there():
    table = rows("compare.md", "Public names")

    assert len(table) >= 6
    for module, public in table:
        for name in names(public):
            assert hasattr(importlib.import_module(module.strip("`")), name), f"{module}.{name}"


def test_the_table_of_methods_is_the_clients():
    listed = {name for _, cell in rows("compare.md", "Talk to a server") for name in names(cell)}

    assert listed == {name for name in dir(rrvqm.Client) if not name.startswith("_")}


def test_the_table_of_commands_has_exactly_their_options():
    shared = re.search(r"\*\*input options\*\* are (.*)", section("reference.md", "Commands"))[1]
    listed = {
        row[0].strip("`"): set(names(row[2].replace("the input options", shared)))
        for row in rows("reference.md", "Commands")
        if len(row) == 3
    }

    assert listed == dict(commands(typer.main.get_command(app)))


def test_the_table_of_settings_has_exactly_their_keys_and_defaults():
    listed = {}
    for heading, key, default, _ in rows("reference.md", "The configuration file"):
        if heading:
            keys = listed[heading.strip("`[]")] = {}
        keys[key.strip("`")] = tomllib.loads(f"x = {default.strip('`')}")["x"] if default else None

    named_by_the_user = {"rules", "webhooks", "alertmanagers"}
    defaults = Settings().model_dump(mode="json", exclude=named_by_the_user)
    defaults["server"]["data_dir"] = None  # It depends on the home folder.
    assert listed == defaults


def test_the_keys_of_rules_and_destinations_are_listed():
    table = rows("alerting.md", "Write a rule") + rows("alerting.md", "Send notifications")
    listed = {name for row in table for name in names(row[0])}
    schemas = Settings.model_json_schema()["$defs"]

    for name in "Rule", "Webhook", "Destination":
        assert set(schemas[name]["properties"]) <= listed


def test_the_table_of_default_rules_has_their_waits_and_severities():
    listed = {row[0].strip("`"): row[2:] for row in rows("alerting.md", "The default rules")}

    assert listed == {
        name: [f"{rule.for_s:g} s", rule.severity] for name, rule in DEFAULT_RULES.items()
    }


@pytest.mark.parametrize("page", ["tutorial.md", "tv-channel.md", "alerting.md"])
def test_the_examples_of_a_servers_file_load(page, tmp_path):
    examples = re.findall(r"```toml\n(.*?)```", (ROOT / "docs" / page).read_text(), re.DOTALL)

    assert examples
    for example in examples:
        if "[[source]]" not in example:
            (tmp_path / "rrvqm.toml").write_text(example)
            load_settings(tmp_path / "rrvqm.toml")


@pytest.mark.realtime
def test_the_table_of_routes_is_the_apis(server):
    listed = set()
    for route, _ in rows("reference.md", "The REST API"):
        *methods, path = " ".join(names(route)).split()
        listed |= {(method.lower(), path) for method in methods}

    paths = server.get("/openapi.json")["paths"]
    assert listed == {(method, path) for path, methods in paths.items() for method in methods}


@pytest.mark.realtime
def test_the_tables_of_metrics_are_the_servers(server):
    cells = [row[0] for row in rows("reference.md", "Metrics")]
    listed = {name.partition("{")[0] for cell in cells for name in names(cell)}
    seed_receivers(server.redis_url, {("news", None): [], ("news", "box"): [0.7] * 8})
    scraped = set(re.findall(r"^rrvqm_(\w+)", server.http.get("/metrics").text, re.MULTILINE))

    assert "vqm" in scraped
    assert scraped <= listed
    # The others need sound, workers or a destination, so they are only looked for in the source.
    source = "".join(path.read_text() for path in (ROOT / "rr_server").rglob("*.py"))
    assert [name for name in listed - scraped if f'"{name}"' not in source] == []


def test_only_the_migrations_and_the_changelog_name_a_release():
    named = re.compile(r"(?i)\b(releases?|versions?|(agent|server|store)s? of) 0\.[12]\b")
    folders = "shared", "rr_agent", "rr_server", "rr_cli", "benchmarks", "deploy", "tests"
    files = [path for folder in folders for path in (ROOT / folder).rglob("*.*")] + PAGES
    exempt = {"migrations", "fixtures", "__pycache__", "CHANGELOG.md"}
    files = [path for path in files if exempt.isdisjoint(path.relative_to(ROOT).parts)]

    assert named.search((ROOT / "CHANGELOG.md").read_text())
    assert [path for path in files if named.search(path.read_text(errors="replace"))] == []
