"""The exception codes with which a Modbus request is refused."""

from enum import IntEnum


class Code(IntEnum):
    """As the MODBUS Application Protocol Specification numbers them."""

    ILLEGAL_FUNCTION = 1
    ILLEGAL_DATA_ADDRESS = 2
    ILLEGAL_DATA_VALUE = 3
    SERVER_DEVICE_FAILURE = 4
    ACKNOWLEDGE = 5
    SERVER_DEVICE_BUSY = 6
    GATEWAY_PATH_UNAVAILABLE = 10
    GATEWAY_TARGET_DEVICE_FAILED_TO_RESPOND = 11


OF_A_REFUSAL = {
    "BadNodeIdUnknown": Code.ILLEGAL_DATA_ADDRESS,
    "BadOutOfRange": Code.ILLEGAL_DATA_VALUE,
    "BadTypeMismatch": Code.ILLEGAL_DATA_VALUE,
    "BadUserAccessDenied": Code.SERVER_DEVICE_BUSY,
}
"""By the status of a `Refused`. Any other is a device failure."""


def in_words(code: int) -> str:
    names = {each.value: each.name.lower().replace("_", " ") for each in Code}
    return f"exception {code}, {names[code]}" if code in names else f"exception {code}"
