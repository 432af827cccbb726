"""Messages in chunks (Part 6, 6.7). Those that are short and not encrypted take a short cut."""

from struct import Struct
from typing import Any

from asyncua import ua
from asyncua.common.connection import SecureConnection
from asyncua.common.utils import Buffer

PLAIN = Struct("<4sIIIII")
"""Type, size, channel, token, sequence number and request."""
WHOLE = b"MSGF"
UNSECURED = ua.MessageSecurityMode.None_


def seal(connection: SecureConnection, body: bytes, request_id: int) -> bytes:
    size, number = PLAIN.size + len(body), connection._sequence_number + 1
    short = size <= connection._limits.max_send_buffer and number < 2**32
    if not (short and connection.security_policy.Mode is UNSECURED):
        return connection.message_to_binary(body, request_id=request_id)
    connection._sequence_number, token = number, connection.security_token
    return PLAIN.pack(WHOLE, size, token.ChannelId, token.TokenId, number, request_id) + body


def unseal(connection: SecureConnection, chunk: bytes) -> tuple[int, bytes] | None:
    """The request's number and the body, or None for a chunk that asyncua must look at."""
    if len(chunk) < PLAIN.size or connection.security_policy.Mode is not UNSECURED:
        return None
    kind, _, channel, token, number, request_id = PLAIN.unpack_from(chunk)
    ours: Any = connection.security_token
    expected = (WHOLE, ours.ChannelId, ours.TokenId, connection._peer_sequence_number)
    if (kind, channel, token, number - 1) != expected or connection._incoming_parts:
        return None
    connection._peer_sequence_number = number
    return request_id, chunk[PLAIN.size :]


def hasten(protocol: Any) -> None:
    """Give the short cut to what an asyncua client receives."""
    usual, connection = protocol._process_received_data, protocol._connection

    def receive(data: bytes) -> None:
        at = 0
        while len(data) - at >= PLAIN.size:
            _, size, _, _, _, request_id = PLAIN.unpack_from(data, at)
            end, awaited = at + size, request_id in protocol._callbackmap
            if not (awaited and end <= len(data) and (whole := unseal(connection, data[at:end]))):
                break
            protocol._call_callback(whole[0], Buffer(whole[1]))
            at = end
        if at < len(data):
            usual(data[at:])

    protocol._process_received_data = receive
