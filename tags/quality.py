"""How far a value can be trusted."""

from enum import Enum


class Quality(Enum):
    """Each is named by its status code in IEC 62541, which history stores too."""

    GOOD = "Good"
    STALE = "UncertainLastUsableValue"
    OUT_OF_RANGE = "UncertainEngineeringUnitsExceeded"
    FAILED = "BadSensorFailure"
    NO_VALUE = "BadWaitingForInitialData"


GOOD = Quality.GOOD
