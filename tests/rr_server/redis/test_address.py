import pytest
from redis.asyncio import SSLConnection

from rr_server.redis.address import parse_address, redact
from rrvqm.errors import SettingError

TLS = {"connection_class": SSLConnection}


@pytest.mark.parametrize(
    ("url", "seeds", "name", "options"),
    [
        ("redis://", "localhost:6379", None, {}),
        ("redis://?host=h&port=1&db=2", "h:1", None, {"db": 2}),
        (
            "redis://me:a%2F,b@c@h/2\n",
            "h:6379",
            None,
            {"username": "me", "password": "a/,b@c", "db": 2},
        ),
        ("rediss://h?socket_timeout=9", "h:6379", None, {**TLS, "socket_timeout": 9}),
        ("redis://a:1, b,[::1]:3,", "a:1 b:6379 [::1]:3", None, {}),
        ("redis://:p@a:1,redis://:p@b:2", "a:1 b:2", None, {"password": "p"}),
        ("a:1,b:2", "a:1 b:2", None, {}),
        ("valkeys://a", "a:6379", None, TLS),
        ("redis+cluster://a,b", "a:6379 b:6379", None, {}),
        ("redis+sentinel://a:1,b/mymaster", "a:1 b:26379", "mymaster", {}),
        ("rediss+sentinel://:p@a/7/2", "a:26379", "7", {**TLS, "password": "p", "db": 2}),
        ("redis-sentinel://a/My%20One?db=2", "a:26379", "My One", {"db": 2}),
        ("sentinel://a/2?master=m", "a:26379", "m", {"db": 2}),
    ],
)
def test_an_address_is_taken_as_users_write_it(url, seeds, name, options):
    address = parse_address(url)
    assert " ".join(map(str, address.seeds)) == seeds
    assert (address.primary_name, address.options) == (name, options)


def test_sentinels_have_credentials_of_their_own():
    address = parse_address("redis+sentinel://:a@h/m?sentinel_username=u&sentinel_password=hunter2")
    assert address.options == {"password": "a"}
    assert address.sentinel_credentials == {"username": "u", "password": "hunter2"}
    assert "hunter2" not in repr(address)


@pytest.mark.parametrize(
    ("url", "cause"),
    [
        ("hunter2", "known scheme"),
        ("http://:hunter2@h", "known scheme"),
        ("redis://:hunter2", "HOST:PORT, with a port"),
        ("redis://a:1,b:99999", "HOST:PORT, with a port"),
        ("redis://:hunter2/x@h", "percent-encode"),
        ("redis://:[hunter2@h", "percent-encode"),
        ("redis://h?db=hunter2", "value of db"),
        ("redis://h?pasword=hunter2", "no option pasword"),
        ("redis://h?sentinel_password=hunter2", "no option sentinel_password"),
        ("redis://:hunter2@a,redis://b", "differ in more than their hosts"),
        ("redis+sentinel://:hunter2@a,b", "lacks the name"),
        ("redis+sentinel://a/m/hunter2", "only a database number"),
        ("unix://", "no socket"),
    ],
)
def test_a_bad_address_has_its_cause_named_and_no_password(url, cause):
    with pytest.raises(SettingError, match=cause) as refusal:
        parse_address(url)
    assert "hunter2" not in str(refusal.value)


@pytest.mark.parametrize(
    ("url", "shown"),
    [
        ("redis://host:1/2", "redis://host:1/2"),
        ("rediss://user:a/b@c#d@host", "rediss://***@host"),
        ("unix:///a.sock?password=x&db=1", "unix:///a.sock?password=***&db=1"),
        (":secret@host", "***@host"),
        ("redis://host?password=a@b&c", "redis://host?password=***"),
        ("redis://host?pasword=a&ssl_password=b", "redis://host?pasword=***&ssl_password=***"),
        ("redis://:a@one,redis://:a@two", "redis://***@two"),
        (
            "rediss+sentinel://:a@h,i/name?sentinel_password=b&ssl_ca_certs=ca.pem",
            "rediss+sentinel://***@h,i/name?sentinel_password=***&ssl_ca_certs=ca.pem",
        ),
    ],
)
def test_passwords_are_taken_out_of_urls(url, shown):
    assert redact(url) == shown
