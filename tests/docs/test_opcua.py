import runpy

from exotherm.opcua import capabilities
from support import ROOT


def test_the_tag_list_is_up_to_date():
    script = runpy.run_path(str(ROOT / "docs" / "tags.py"))
    assert script["PAGE"].read_text(encoding="utf-8") == script["page"](), "python docs/tags.py"


def test_the_stated_limits_are_the_real_ones():
    page = (ROOT / "docs" / "opcua.md").read_text(encoding="utf-8")
    stated = {
        "Sessions": capabilities.SESSIONS,
        "Connections": capabilities.CONNECTIONS,
        "Subscriptions in a session": capabilities.SUBSCRIPTIONS,
        "Monitored items in all sessions": capabilities.MONITORED_ITEMS,
        "Queue of an item": capabilities.QUEUE,
        "Nodes in a request": capabilities.NODES,
        "Nodes in a HistoryRead": capabilities.HISTORY_NODES,
        "Values in its response": capabilities.HISTORY_VALUES,
        "Events in its response": capabilities.HISTORY_EVENTS,
        "Bytes in a message": capabilities.MESSAGE_BYTES,
    }
    assert [name for name, limit in stated.items() if f"| {name} | {limit:,} |" not in page] == []
