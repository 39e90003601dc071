import msgspec
import pytest

from rr_server.access.tokens import Grant, check_scope, mint, token_id
from rrvqm.errors import SettingError


def test_a_record_matches_its_own_token_only():
    token, record = mint("ops", ["read"], now=0)
    other, _ = mint("ops", ["read"], now=0)
    assert token_id(token) == record.id
    assert record.matches(token)
    assert not record.matches(other)
    assert not record.matches(token[:-64] + other[-64:])
    assert not record.matches(record.sha256)


def test_a_record_does_not_hold_the_secret():
    token, record = mint("ops", ["read"], now=0)
    assert token[-64:].encode() not in msgspec.json.encode(record)


@pytest.mark.parametrize(
    "text", ["", "version", "rrvqm_version_" + "0" * 64, "rrvqm_é", "a" * 9999]
)
def test_other_text_has_no_id(text):
    assert token_id(text) is None


@pytest.mark.parametrize(("name", "scopes"), [("a b", ["read"]), ("", ["read"]), ("ops", [])])
def test_a_token_needs_a_name_and_a_scope(name, scopes):
    with pytest.raises(SettingError):
        mint(name, scopes, now=0)


@pytest.mark.parametrize(
    "scope", ["read", "admin", "source:news", "source:*", "receiver:a.b", "receiver:n-*/box_1"]
)
def test_a_well_formed_scope_is_kept(scope):
    assert check_scope(scope) == scope


@pytest.mark.parametrize(
    "scope",
    [
        *("", "write", "Read", "read\n", "read:news", "source", "source:", "source:a/b"),
        *("receiver:a/", "receiver:/b", "receiver:a/b/c", "source:[a-z]", "source:" + "a" * 65),
    ],
)
def test_any_other_is_refused_with_the_forms_allowed(scope):
    with pytest.raises(SettingError, match="receiver:CHANNEL/RECEIVER"):
        check_scope(scope)


@pytest.mark.parametrize(
    ("scope", "as_source", "as_receiver"),
    [
        ("admin", True, True),
        ("read", False, False),
        ("source:news", True, False),
        ("source:n*", True, False),
        ("source:new", False, False),
        ("source:News", False, False),
        ("receiver:news", False, True),
        ("receiver:*", False, True),
        ("receiver:news/box-1", False, True),
        ("receiver:*/box-*", False, True),
        ("receiver:news/box-10", False, False),
        ("receiver:sport/box-1", False, False),
        ("receiver:box-1", False, False),
        ("from-a-later-version:news", False, False),
    ],
)
def test_who_may_be_the_source_of_news_or_its_receiver_box_1(scope, as_source, as_receiver):
    grant = Grant((scope,))
    assert grant.allows_source("news") == as_source
    assert grant.allows_receiver("news", "box-1") == as_receiver


def test_the_halves_of_two_scopes_do_not_combine():
    grant = Grant(("receiver:news/a", "receiver:sport/b"))
    assert grant.allows_receiver("sport", "b")
    assert not grant.allows_receiver("news", "b")
