"""``exotherm hmi``."""

from typing import Annotated

from typer import Option

from exotherm.cli import options as o
from exotherm.cli.serve import announce, given


def hmi(
    plant: Annotated[str | None, Option(metavar="URL", help="The plant's address.")] = None,
    controller: Annotated[
        str | None, Option(metavar="URL", help="The controller's address, if there is one.")
    ] = None,
    port: o.PagePort = None,
    data: o.Data = None,
    host: o.Host = o.HOST,
    secure: o.Secure = False,
    insecure: o.Insecure = False,
    json: o.Json = False,
    supervised: o.Supervised = False,
) -> None:
    """Serve the operator's page alone.

    With neither address, it looks for both servers on their usual ports.
    """
    import asyncio

    from exotherm.hmi.server import serve
    from exotherm.live import process
    from exotherm.opcua.endpoint import Endpoint, address

    process.log_directly("hmi")
    endpoint = Endpoint(host, o.PAGE_PORT if port is None else port, insecure, secure)
    if plant is None and controller is None:
        plant, controller = o.PLANT_URL, o.CONTROLLER_URL
    urls = {
        root: address(given(url), f"--{root.lower()}")
        for root, url in (("Plant", plant), ("Controller", controller))
        if url is not None
    }

    login = o.login(data, secure, "page")

    async def main() -> None:
        async with serve(urls, endpoint, login, or_any_port=port is None) as url:
            announce({"hmi": url}, json)
            await asyncio.Event().wait()

    process.log_from_a_thread()
    process.run_until_stopped(main(), supervised=supervised)
