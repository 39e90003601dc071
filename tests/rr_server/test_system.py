import pytest

from rr_server.system import is_loopback


@pytest.mark.parametrize("host", ["", "0.0.0.0", "::", "192.0.2.7", "monitor.example"])
def test_these_addresses_face_the_network(host):
    assert not is_loopback(host)
