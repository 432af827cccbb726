"""What the page's server takes, and from whom."""

import ssl
from contextlib import asynccontextmanager
from socket import create_connection
from urllib.parse import urlsplit

import aiohttp
import pytest

from exotherm.hmi import download, server
from exotherm.hmi.static_files import STATIC
from exotherm.opcua.endpoint import Endpoint
from exotherm.opcua.security.login import Login
from support import free_port, served_plant

WRITE = {"path": "Plant.Disturbances.activity", "value": 0.5}


@asynccontextmanager
async def client(urls):
    async with (
        server.serve(urls, Endpoint()) as url,
        aiohttp.ClientSession(url, headers={"Origin": url}) as session,
    ):
        yield session, url


async def test_another_site_can_neither_write_nor_listen():
    async with (
        served_plant() as (service, plant),
        server.serve({"Plant": plant}, Endpoint()) as url,
        aiohttp.ClientSession(url) as session,
    ):
        for headers in (
            {},
            {"Origin": "null"},
            {"Origin": "http://elsewhere.example"},
            {"Origin": "http://127.0.0.1:1"},
            {"Origin": "http://rebound.example", "Host": "rebound.example"},
        ):
            assert (await session.post("/write", json=WRITE, headers=headers)).status == 403
            with pytest.raises(aiohttp.WSServerHandshakeError, match="403"):
                await session.ws_connect("/socket", headers=headers)
        linked = {"Sec-Fetch-Site": "cross-site"}
        assert (await session.get("/run.csv", headers=linked)).status == 403
        page = await session.get("/", headers=linked)
        assert "frame-ancestors 'none'" in page.headers["Content-Security-Policy"]
        assert service.plant.disturbances["activity"] == 1

        async with session.ws_connect("/socket", origin=url) as socket:
            while (await socket.receive_json())["links"]["Plant"]:
                pass
        answer = await session.post("/write", json=WRITE, headers={"Origin": url})
        assert await answer.json() == {}
        assert service.plant.disturbances["activity"] == 0.5


async def test_a_bad_request_is_told_what_is_wrong():
    async with served_plant() as (_, plant), client({"Plant": plant}) as (session, _):
        for body, words in (
            ("", "Invalid JSON"),
            ('{"value": 1}', "path: Field required"),
            ('{"path": "Plant.Clock.Speed", "value": NaN}', "value"),
            ('{"path": "Plant.Clock.Speed", "value": [1]}', "value"),
        ):
            answer = await session.post("/write", data=body)
            assert (answer.status, words in await answer.text()) == (400, True)
        assert (await session.get("/run.csv?start=soon")).status == 400
        # A heartbeat from the page would take the actuators from the controller.
        for path in ("Plant.Watchdog.Heartbeat", "Plant.Nothing", "Controller.Mode"):
            answer = await session.post("/write", json={"path": path, "value": 1})
            assert await answer.json() == {"refused": f"the page has no tag {path}"}


UPGRADE = "Connection: Upgrade\r\nUpgrade: websocket\r\nSec-WebSocket-Version: 13\r\n"


@pytest.mark.parametrize(
    ("asked", "headers"),
    [
        ("POST /trend", "Content-Length: 50"),
        ("POST /login", "Content-Length: 50"),
        ("GET /socket", f"{UPGRADE}Sec-WebSocket-Key: {'A' * 22}=="),
        ("GET /run.csv", "Accept: text/csv"),
        ("GET /", "Accept: text/html"),
    ],
    ids=["trend", "login", "socket", "download", "page"],
)
async def test_a_browser_that_leaves_in_mid_request_is_no_error(asked, headers, caplog):
    async with served_plant() as (_, plant), client({"Plant": plant}) as (session, url):
        at = urlsplit(url)
        request = f"{asked} HTTP/1.1\r\nHost: {at.netloc}\r\nOrigin: {url}\r\n{headers}\r\n\r\n"
        with create_connection((at.hostname, at.port)) as browser:
            browser.sendall(request.encode())
        assert await (await session.post("/write", json=WRITE)).json() == {}
    assert [record.getMessage() for record in caplog.records if record.exc_info] == []


async def test_it_says_why_it_has_no_link():
    async with served_plant() as (_, plant):
        urls = {"Plant": f"opc.tcp://127.0.0.1:{free_port()}", "Controller": plant}
        async with client(urls) as (session, _), session.ws_connect("/socket") as socket:
            while "connecting" in (links := (await socket.receive_json())["links"]).values():
                pass
            assert "nothing is listening" in links["Plant"]
            assert "no Exotherm controller" in links["Controller"]
            answer = await session.get("/run.csv")
            assert (answer.status, await answer.text()) == (503, "there is no link to the plant")


async def test_beyond_loopback_a_password_travels_only_over_https(tmp_path, monkeypatch):
    monkeypatch.setattr(server, "is_loopback", lambda host: False)
    async with server.serve({}, Endpoint(secure=True), Login(tmp_path, "page")) as url:
        assert url.startswith("https://")
        trust = ssl.create_default_context(cadata=(tmp_path / "own" / "page.der").read_bytes())
        trust.verify_flags |= ssl.VERIFY_X509_PARTIAL_CHAIN
        async with aiohttp.ClientSession(url, headers={"Origin": url}) as session:
            answer = await session.post("/session", ssl=trust)
            assert await answer.json() == {"secure": True, "user": None}


async def test_every_file_is_served_and_is_where_the_wheel_looks():
    async with client({}) as (session, _):
        for file in filter(lambda path: path.is_file(), STATIC.rglob("*")):
            path = file.relative_to(STATIC)
            assert len(path.parts) <= 2
            answer = await session.get(f"/{path.as_posix().removesuffix('index.html')}")
            assert await answer.read() == file.read_bytes()


def test_text_in_a_download_is_never_a_formula():
    assert download.encode([["=1+1", " @x", -1.5, "pi", None]]) == b"'=1+1,' @x,-1.5,pi,\r\n"
