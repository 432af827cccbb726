"""With security on: which applications and users are let in."""

import asyncio
import logging
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

from asyncua import ua

from exotherm.config.errors import RigError
from exotherm.opcua.accounts import Accounts
from exotherm.opcua.certificates import identity, uris
from exotherm.opcua.errors import Denied
from exotherm.opcua.server.session import Line, Session, User
from exotherm.opcua.tags import Refused, Role
from exotherm.opcua.trust import Peer, TrustList

log = logging.getLogger("exotherm.security")


class Gate:
    def __init__(self, folder: Path, application: str, host: str) -> None:
        """Raises `RigError` if the key or the accounts cannot be used."""
        self.identity = identity(folder, application, host)
        self._trust = TrustList(folder)
        self._accounts = Accounts(folder)
        self._accounts.all()
        self._hashing = ThreadPoolExecutor(1)  # so guesses are made one at a time

    def admit(self, certificate: bytes | None) -> Peer:
        """Raises `Denied`. It reads and writes files."""
        try:
            peer = Peer.parse(certificate or b"")
        except ValueError:
            raise Denied("it sent no certificate that can be read") from None
        self._trust.check(peer)
        return peer

    def check_application(self, line: Line, asked: Any) -> None:
        """A session needs an encrypted channel, opened by the application that it names."""
        if line.peer is None:
            log.warning("refused %s: it does not encrypt", line.address)
            raise Refused("BadSecurityPolicyRejected", "sessions need SignAndEncrypt")
        if not (asked.ClientCertificate or b"").startswith(line.peer.der):
            raise Refused("BadCertificateInvalid", "it is not the channel's certificate")
        if asked.ClientDescription.ApplicationUri not in uris(line.peer.certificate):
            log.warning("refused %s: its ApplicationUri is not in its certificate", line.peer.name)
            raise Refused("BadCertificateUriInvalid", "it is another application's")
        if len(asked.ClientNonce or b"") < 32:
            raise Refused("BadNonceInvalid", "it needs 32 bytes")

    async def user(self, line: Line, nonce: bytes, asked: Any) -> User:
        """Who is activating a session. Raises `Refused`."""
        token, challenge = asked.UserIdentityToken, line.policy.host_certificate + nonce
        assert line.peer is not None
        _verify(line, challenge, asked.ClientSignature, "BadApplicationSignatureInvalid")
        if isinstance(token, ua.UserNameIdentityToken) and not token.EncryptionAlgorithm:
            password = (token.Password or b"").decode(errors="replace")
            return await self._by_password(line, token.UserName or "", password)
        if isinstance(token, ua.X509IdentityToken) and token.CertificateData == line.peer.der:
            _verify(line, challenge, asked.UserTokenSignature, "BadUserSignatureInvalid")
            # Whoever can read one of our own keys could as well edit the accounts.
            if line.peer in (await asyncio.to_thread(self._trust.peers, "own")).values():
                return User(line.peer.name, Role.ENGINEER)
        log.warning("refused %s at %s: it gave no user and password", line.peer.name, line.address)
        raise Refused("BadIdentityTokenRejected", "give a user name and a password")

    def revoked(self, sessions: list[Session]) -> list[Session]:
        """Those whose certificate or account has since been removed or changed. Reads files."""
        admitted: set[Peer | None] = {peer for peer in self._trust.admitted() if not peer.flaw}
        try:
            accounts = self._accounts.all()
        except RigError:
            accounts = {}
        return [
            session
            for session in sessions
            if session.peer not in admitted
            or ((user := session.user) and user.account and accounts.get(user.name) != user.account)
        ]

    async def _by_password(self, line: Line, name: str, password: str) -> User:
        try:
            account = await asyncio.wrap_future(
                self._hashing.submit(self._accounts.verify, name, password)
            )
        except RigError as error:
            log.error("no user can log in: %s", error)
            account = None
        if account is None:
            # The name is not logged: people type their password there by mistake.
            log.warning("refused %s: wrong user name or password", line.address)
            raise Refused("BadUserAccessDenied", "wrong user name or password")
        return User(name, Role[account.role.upper()], account)


def _verify(line: Line, challenge: bytes, signed: Any, otherwise: str) -> None:
    try:
        line.policy.asymmetric_cryptography.verify(challenge, signed.Signature)
    except Exception:  # whatever the library makes of it, it is no signature
        raise Refused(otherwise, "the signature is wrong") from None
