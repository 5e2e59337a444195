"""A real SMTP server on loopback, and the site's alerting set to it."""

import socket
from contextlib import contextmanager
from email import message_from_bytes, policy

from aiosmtpd.controller import Controller
from aiosmtpd.smtp import AuthResult

from tests.sites import free_port

SETTINGS = "/api/v1/alerting/settings/"


class Mailbox(list):
    refuses = ""

    async def handle_RCPT(self, server, session, envelope, address, options):
        if self.refuses and address.startswith(self.refuses):
            return "550 No such user"
        envelope.rcpt_tos.append(address)
        return "250 OK"

    async def handle_DATA(self, server, session, envelope):
        self.append((envelope.rcpt_tos, message_from_bytes(envelope.content, policy=policy.default)))
        return "250 OK"


@contextmanager
def mail_server(admin_api, monkeypatch):
    monkeypatch.setattr(socket, "getfqdn", lambda *_: "localhost")

    def signs_in(server, session, envelope, mechanism, given):
        return AuthResult(success=(given.login, given.password) == (b"bench", b"secret"), handled=False)

    options = {"authenticator": signs_in, "auth_require_tls": False, "ready_timeout": 60}
    server = Controller(box := Mailbox(), hostname="127.0.0.1", port=free_port(), **options)
    server.start()
    smtp = {"smtp_host": "127.0.0.1", "smtp_port": server.port, "smtp_security": "none", "smtp_user": "bench"}
    people = {"recipients": "day@example.org, night@example.org", "sender": "bench@example.org"}
    assert admin_api.patch(SETTINGS, smtp | people | {"smtp_password": "secret"}).status_code == 200
    try:
        yield box
    finally:
        server.stop()
