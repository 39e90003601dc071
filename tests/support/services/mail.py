"""A mail server that keeps what it is sent. It asks for STARTTLS and then for a password."""

import base64
import email
import email.policy
import socketserver
import ssl

import trustme

from tests.support.webhook import Listener


class MailServer(Listener):
    """A context manager. `authority` has signed its certificate, which is for 127.0.0.1."""

    def __init__(self):
        self.messages, self.logins = [], []
        self.authority = trustme.CA()
        self._tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        self.authority.issue_cert("127.0.0.1").configure_cert(self._tls)
        self._server = socketserver.ThreadingTCPServer(("127.0.0.1", 0), self._talk)
        self._server.daemon_threads = True
        self.address = f"127.0.0.1:{self._server.server_address[1]}"

    def _talk(self, plain, *_):
        plain.settimeout(30)
        with plain.makefile("rb") as lines:
            plain.sendall(b"220 mail\r\n")
            assert lines.readline().startswith(b"EHLO")
            plain.sendall(b"250-mail\r\n250 STARTTLS\r\n")
            assert lines.readline().startswith(b"STARTTLS")
            plain.sendall(b"220 go on\r\n")
        with self._tls.wrap_socket(plain, server_side=True) as peer, peer.makefile("rb") as lines:
            for line in lines:
                if line.startswith(b"DATA"):
                    peer.sendall(b"354 go on\r\n")
                    data = b"".join(
                        one.removeprefix(b".") for one in iter(lines.readline, b".\r\n")
                    )
                    self.messages.append(email.message_from_bytes(data, policy=email.policy.SMTP))
                elif line.startswith(b"AUTH PLAIN"):
                    self.logins.append(base64.b64decode(line.split()[2]).decode().split("\0")[1:])
                replies = {b"EHLO": b"250-mail\r\n250 AUTH PLAIN", b"AUTH": b"235", b"QUIT": b"221"}
                peer.sendall(replies.get(line[:4], b"250") + b" \r\n")
