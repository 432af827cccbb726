"""What a SCADA client does on its first day: python panel.py URL [USER SERVER_CERTIFICATE]

It uses asyncua, which comes with Exotherm, and none of Exotherm's own code.
"""

import asyncio
import getpass
import logging
import os
import sys
from datetime import UTC, datetime, timedelta
from pathlib import Path

from asyncua import Client, ua
from asyncua.crypto.cert_gen import setup_self_signed_certificate
from asyncua.crypto.security_policies import SecurityPolicyBasic256Sha256
from cryptography.x509.oid import ExtendedKeyUsageOID

SETPOINT = "ns=2;s=Controller.Setpoints.T"
ACKNOWLEDGE = ua.NodeId(ua.ObjectIds.AcknowledgeableConditionType_Acknowledge)


async def secure(client: Client, user: str, server_certificate: str) -> None:
    client.application_uri = "urn:example:panel"
    key, certificate = Path("panel.pem"), Path("panel.der")
    uses = [ExtendedKeyUsageOID.CLIENT_AUTH]
    await setup_self_signed_certificate(key, certificate, client.application_uri, "panel", uses, {})
    await client.set_security(
        SecurityPolicyBasic256Sha256, certificate, key, server_certificate=server_certificate
    )
    client.set_user(user)
    client.set_password(os.environ.get("EXOTHERM_PASSWORD") or getpass.getpass())


async def trend(client: Client) -> None:
    """The setpoint's time average, in intervals of 2 s."""
    end = datetime.now(UTC)
    details = ua.ReadProcessedDetails(end - timedelta(seconds=6), end, 2000.0)
    details.AggregateType = [ua.NodeId(ua.ObjectIds.AggregateFunction_TimeAverage)]
    details.AggregateConfiguration.UseServerCapabilitiesDefaults = True
    result = await client.get_node(SETPOINT).history_read(details)
    print("trend:", [each.Value.Value for each in result.HistoryData.DataValues])


class Alarms(asyncio.Queue):
    def event_notification(self, event: object) -> None:
        if getattr(event, "AckedState/Id") is False:
            self.put_nowait(event)


async def acknowledge_next_alarm(client: Client) -> None:
    alarms = Alarms()
    subscription = await client.create_subscription(100, alarms)
    await subscription.subscribe_alarms_and_conditions(evtypes=ua.ObjectIds.AlarmConditionType)
    number = ua.Variant(subscription.subscription_id, ua.VariantType.UInt32)
    await client.get_node(ua.ObjectIds.ConditionType).call_method("0:ConditionRefresh", number)
    print("waiting for an alarm", flush=True)
    event = await alarms.get()
    print(f"alarm {event.ConditionName}: {event.Message.Text}")
    condition = client.get_node(event.NodeId)
    await condition.call_method(ACKNOWLEDGE, event.EventId, ua.LocalizedText("seen"))
    print("acknowledged")


async def main(url: str, *login: str) -> None:
    client = Client(url, timeout=30)
    if login:
        await secure(client, *login)
    async with client:
        setpoint = client.get_node(SETPOINT)
        print("setpoint:", await setpoint.read_value())
        await setpoint.write_value(59.0)
        await trend(client)
        await acknowledge_next_alarm(client)


if __name__ == "__main__":
    logging.getLogger("asyncua").setLevel(logging.CRITICAL)
    try:
        asyncio.run(main(*sys.argv[1:]))
    except ua.UaStatusCodeError as error:
        sys.exit(f"refused: {error}")
