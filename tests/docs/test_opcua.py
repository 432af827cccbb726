import runpy

from exotherm.opcua import limits
from support import ROOT


def test_the_tag_list_is_up_to_date():
    script = runpy.run_path(str(ROOT / "docs" / "tags.py"))
    assert script["PAGE"].read_text(encoding="utf-8") == script["page"](), "python docs/tags.py"


def test_the_stated_limits_are_the_real_ones():
    page = (ROOT / "docs" / "opcua.md").read_text(encoding="utf-8")
    stated = {
        "Sessions": limits.SESSIONS,
        "Connections": limits.CONNECTIONS,
        "Subscriptions in a session": limits.SUBSCRIPTIONS,
        "Monitored items in all sessions": limits.MONITORED_ITEMS,
        "Queue of an item": limits.QUEUE,
        "Nodes in a request": limits.NODES,
        "Nodes in a HistoryRead": limits.HISTORY_NODES,
        "Values in its response": limits.HISTORY_VALUES,
        "Bytes in a message": limits.MESSAGE_BYTES,
    }
    assert [name for name, limit in stated.items() if f"| {name} | {limit:,} |" not in page] == []
