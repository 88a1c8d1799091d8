"""Who may use our servers, and how their owner's commands get through to them."""

import os
import socket
import stat
import subprocess
import sys

import httpx
import pytest
from websockets.exceptions import InvalidStatus
from websockets.sync.client import connect

from da_flows.server import peers, proxies
from da_letkf import InputError
from experiments import TINY, options
from servers import Family, environment, free_port, wait_for

needs_root = pytest.mark.skipif(
    os.geteuid() != 0 or sys.platform != "linux", reason="only root on Linux can be a second user"
)
WEBSOCKET = [
    *("Connection: Upgrade", "Upgrade: websocket"),
    *("Sec-WebSocket-Version: 13", "Sec-WebSocket-Key: AAAAAAAAAAAAAAAAAAAAAA=="),
]
CLIENT = """
import encodings.idna, os, socket, sys
os.seteuid(int(sys.argv[1]))
with socket.create_connection(("127.0.0.1", int(sys.argv[2]))) as connection:
    connection.sendall(sys.argv[3].encode())
    print(connection.recv(12)[-3:].decode())
"""


def status_for(user, port, path, *headers):
    request = "\r\n".join([f"GET {path} HTTP/1.1", "Host: localhost", *headers, "", ""])
    command = [sys.executable, "-S", "-c", CLIENT, str(user), str(port), request]
    return int(subprocess.check_output(command, timeout=300))


def without_proxies(env):
    return {key: value for key, value in env.items() if not key.lower().endswith("_proxy")}


def behind_a_proxy(env):
    closed = f"127.0.0.1:{free_port()}"
    proxy = {"HTTP_PROXY": f"http://{closed}", "ALL_PROXY": f"socks5://{closed}"}
    return without_proxies(env) | proxy


@pytest.mark.server
@pytest.mark.xdist_group("serve")
class TestServe:
    @needs_root
    def test_another_user_is_refused_everywhere(self, serve):
        with socket.create_connection(("127.0.0.1", serve.port)) as owners:
            borrowed = f"X-Forwarded-For: 127.0.0.1:{owners.getsockname()[1]}"
            for request, welcome in [
                (["/api/admin/version"], 200),
                (["/api/admin/version", borrowed], 200),
                (["/reports/"], 200),
                (["/api/events/in", *WEBSOCKET], 101),
            ]:
                assert status_for(0, serve.port, *request) == welcome
                assert status_for(4242, serve.port, *request) == 403

    def test_other_host_names_and_other_sites_are_refused(self, serve):
        def status(method, **headers):
            headers = {name.replace("_", "-"): value for name, value in headers.items()}
            path = "/flows/filter" if method == "POST" else "/admin/version"
            return serve.client.request(method, path, headers=headers).status_code

        for host in "localhost", "LocalHost:8", "127.0.0.1:9999", "[::1]:4200":
            assert status("POST", host=host, origin=f"http://{host}") == 200
        for host in "site.example", "localhost.site.example:80", "localhost:1@site.example":
            assert status("GET", host=host) == 403
        for origin in "http://site.example", "null", "http://127.0.0.1:1":
            assert status("POST", origin=origin) == 403
        assert status("GET", sec_fetch_site="same-site", sec_fetch_dest="script") == 403
        assert status("POST", sec_fetch_site="cross-site", sec_fetch_dest="document") == 403
        assert status("GET", sec_fetch_site="cross-site", sec_fetch_dest="document") == 200

        def open_socket(host, origin):
            with (
                socket.create_connection(("127.0.0.1", serve.port)) as tunnel,
                connect(f"ws://{host}/api/events/in", sock=tunnel, origin=origin),
            ):
                pass

        open_socket("localhost:8000", "http://localhost:8000")
        for host, origin in ("site.example", None), ("localhost:8000", "http://localhost:8001"):
            with pytest.raises(InvalidStatus, match="403"):
                open_socket(host, origin)

    def test_localhost_is_reached_past_a_proxy(self, serve, tmp_path):
        env = behind_a_proxy(serve.env) | {"PREFECT_API_URL": f"http://localhost:{serve.port}/api"}
        with Family(["schedule", "list"], env, tmp_path / "log") as command:
            assert command.ends() == 0


@needs_root
@pytest.mark.server
@pytest.mark.parametrize(("password", "refusal"), [("", 403), ("me:secret", 401)])
def test_the_temporary_server_lets_in_its_own_command_alone(tmp_path_factory, password, refusal):
    home, folder = tmp_path_factory.getbasetemp() / "gate-home", tmp_path_factory.mktemp("gate")
    env = behind_a_proxy(environment(home, PREFECT_SERVER_API_AUTH_STRING=password))
    settings = options(*TINY, "arms=[noda]", "cycling.end=10")
    arguments = ["run", "vortex", *settings, "--workers", 1, "--out", folder / "run"]
    with Family(arguments, env, folder / "log") as run:
        run.until(lambda: run.members("da_flows.server.process"), pause=0.2)
        (server,) = run.members("da_flows.server.process")
        (port,) = {each.laddr.port for each in server.net_connections() if each.status == "LISTEN"}
        assert status_for(4242, port, "/api/admin/version") == refusal
        assert run.ends() == 0


@pytest.mark.server
def test_where_users_cannot_be_told_apart_there_is_a_password(tmp_path):
    elsewhere = (
        "from da_flows.server import peers; peers.user_of = lambda *_: None\n"
        "from da_flows.cli import main; main()"
    )
    port, env = free_port(), environment(tmp_path / "home")
    arguments = ["-c", elsewhere, "serve", "--port", port, "--runs", tmp_path / "runs"]
    with Family(arguments, env, tmp_path / "log", sys.executable) as serve:
        serve.until(lambda: "Open http" in serve.output, pause=0.2)
        file = tmp_path / "home/da-cycler/password"
        auth = tuple(file.read_text().strip().split(":"))
        assert stat.S_IMODE(file.stat().st_mode) == 0o600 and auth[1] not in serve.output
        with httpx.Client(base_url=f"http://127.0.0.1:{port}", trust_env=False) as client:
            for path in "/api/admin/version", "/reports/", "/%72eports/":
                assert client.get(path).status_code == 401
                assert client.get(path, auth=(auth[0], "wrong")).status_code == 401
                assert client.get(path, auth=auth, timeout=60).status_code == 200
        with Family(["schedule", "list"], env, tmp_path / "list.log") as command:
            assert command.ends() == 0


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux names a socket's user")
def test_a_closed_connection_has_no_user():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        server = listener.getsockname()
        with socket.create_connection(server) as connection:
            client = connection.getsockname()
            assert peers.user_of(client, server) == os.geteuid()
        assert wait_for(lambda: peers.user_of(client, server) is None, seconds=5)
        assert peers.user_of(server, ("127.0.0.1", 1)) is None  # it only listens


def test_a_proxy_that_is_needed_is_kept_or_refused(monkeypatch):
    closed, api = f"127.0.0.1:{free_port()}", "https://prefect.example/api"  # never connected to
    env = {"HTTPS_PROXY": f"http://{closed}", "ALL_PROXY": f"socks4://{closed}"}
    monkeypatch.setattr(os, "environ", dict(env))
    with proxies.adjusted_for(api):
        assert os.environ == {"HTTPS_PROXY": env["HTTPS_PROXY"]}
    with proxies.adjusted_for(api, is_ours=True):
        assert os.environ["no_proxy"] == "prefect.example"
    assert os.environ == env
    monkeypatch.setattr(os, "environ", {"ALL_PROXY": env["ALL_PROXY"]})
    with (
        pytest.raises(InputError, match=r"ALL_PROXY cannot be used.*NO_PROXY"),
        proxies.adjusted_for(api),
    ):
        pass
