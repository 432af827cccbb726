"""What a server accepts. docs/opcua.md lists these, with the status code for each."""

SESSIONS = 100
CONNECTIONS = 200
SUBSCRIPTIONS = 50
"""In each session."""
MONITORED_ITEMS = 10_000
"""In all sessions together."""
QUEUE = 1000
NODES = 2500
"""In one request: enough for one scan of the largest rig."""
HISTORY_NODES = 100
HISTORY_VALUES = 20_000
"""In one response; the rest follow a continuation point."""
HISTORY_EVENTS = 1000
AGGREGATES = ("Interpolative", "Average", "TimeAverage", "Minimum", "Maximum", "Count")
MESSAGE_BYTES = 4 * 2**20
FASTEST_MS = 10
"""Sampling and publishing. Sampling intervals are multiples of it."""
SLOWEST_MS = 3_600_000
SESSION_TIMEOUTS_MS = (5_000, 3_600_000)
SHORTEST_LIFETIME_MS = 10_000
"""Of a subscription that gets no Publish request."""
LONGEST_SHELVING_MS = 8 * 3_600_000
"""One shift."""
SPARE_PUBLISH_REQUESTS = 20
"""How many may wait in a session, beyond one for each subscription."""
