"""How one of our clients proves who it is, and checks who the server is."""

import asyncio
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from exotherm.tags.errors import Denied

if TYPE_CHECKING:
    from asyncua import Client


@dataclass(frozen=True)
class Login:
    """With no user it logs in by its certificate, which a server with the same folder accepts."""

    folder: Path
    application: str = "client"
    user: str | None = None
    password: str | None = field(default=None, repr=False)


async def secure(client: "Client", login: Login) -> None:
    """Make a client sign and encrypt, by the best policy that the server has. Raises `Denied`."""
    from asyncua import ua

    from exotherm.opcua.security.certificates import identity
    from exotherm.opcua.security.policies import POLICIES
    from exotherm.opcua.security.trust_list import Peer, TrustList

    mode = ua.MessageSecurityMode.SignAndEncrypt
    endpoints = await client.connect_and_get_server_endpoints()
    offered = {e.SecurityPolicyUri: e for e in endpoints if e.SecurityMode == mode}
    policy: Any = next((policy for policy in POLICIES.values() if policy.URI in offered), None)
    if policy is None:
        raise Denied("it offers no SignAndEncrypt with Basic256Sha256 or better")
    endpoint = offered[policy.URI]
    try:
        server = Peer.parse(endpoint.ServerCertificate or b"")
    except ValueError:
        raise Denied("its certificate cannot be read") from None
    own = await asyncio.to_thread(identity, login.folder, login.application)
    await asyncio.to_thread(TrustList(login.folder).check, server)
    client.application_uri = own.uri
    client.security_policy = policy(server.certificate, own.certificate, own.key, mode)
    client.uaclient.set_security(client.security_policy)
    tokens = {token.TokenType for token in endpoint.UserIdentityTokens}
    if login.user is not None:
        client.set_user(login.user)
        client.set_password(login.password or "")
    elif ua.UserTokenType.Anonymous not in tokens:
        client.user_certificate, client.user_private_key = own.certificate, own.key
