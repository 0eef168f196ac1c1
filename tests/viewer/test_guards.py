"""Who is answered, what can be asked for, and that names stay text."""

import http.client
import json
import shlex
import socket
import subprocess
from pathlib import Path
from urllib.parse import parse_qs, quote, urlsplit

import psutil
import pytest
from playwright.sync_api import expect

import deblur
from deblur.files.picture import Channel
from deblur.viewer.inputs import MOST_BYTES, Inputs
from deblur.viewer.routes import Routes
from deblur.viewer.sitting import Sitting
from tests.viewer import pictures
from tests.viewer.driving import COMMAND, Server

pytestmark = pytest.mark.view

MARKUP = "<img src=x onerror=alert(1)> $(touch hit) \"' &amp;"


class Client:
    def __init__(self, address):
        parts = urlsplit(address)
        self.port, (self.token,) = parts.port, parse_qs(parts.query)["token"]
        self.cookie = {"Cookie": f"deblur-{self.port}={self.token}"}

    def send(self, method, path, headers, body=None):
        connection = http.client.HTTPConnection("127.0.0.1", self.port, timeout=60)
        connection.request(method, path, body, headers)
        response = connection.getresponse()
        return response.status, response.read(), response.headers

    def ask(self, route, **body):
        """The fields of the answer's first frame."""
        _, frames, _ = self.send("POST", f"/{route}", self.cookie, json.dumps(body))
        return json.loads(frames[4 : 4 + int.from_bytes(frames[:4])])


@pytest.fixture
def server(tmp_path):
    pictures.photo()
    with Server(tmp_path, "photo.png") as server:
        yield server


@pytest.fixture
def client(server):
    return Client(server.address)


def test_it_listens_on_the_loopback_alone_with_a_new_token(server, client, tmp_path):
    sockets = psutil.Process(server.process.pid).net_connections()
    assert [one.laddr for one in sockets] == [("127.0.0.1", client.port)]
    with Server(tmp_path) as other:
        assert Client(other.address).token != client.token
    assert len(client.token) >= 40


def test_the_port_is_the_one_asked_for_or_an_error(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = str(taken.getsockname()[1])
        command = [*COMMAND, "view", "--no-browser", "--port", port]
        run = subprocess.run(command, capture_output=True, text=True, timeout=60)
    assert (run.returncode, "already in use" in run.stderr) == (2, True)
    with Server(tmp_path, "--port", port) as server:
        assert server.address.startswith(f"http://127.0.0.1:{port}/?token=")


def test_every_route_wants_the_token_and_its_own_host_and_origin(client, tmp_path):
    routes = Routes(Sitting(Inputs(tmp_path))).app().routes
    asked = [(method, one.path_format.format(number=1)) for one in routes for method in one.methods]
    assert {("GET", "/"), ("GET", "/page/main.js"), ("POST", "/save")} <= set(asked)
    own, token = f"127.0.0.1:{client.port}", f"?token={client.token}"
    for method, path in [*asked, ("GET", "/nothing")]:
        for query, headers in [
            ("", {}),
            ("?token=", {}),
            ("?token=%C3%A9", {}),
            (token[:-1], {}),
            ("", {"Cookie": f"deblur-{client.port}=wrong"}),
            (token, client.cookie | {"Host": f"foreign.example:{client.port}"}),
            (token, client.cookie | {"Host": "127.0.0.1:1"}),
            (token, client.cookie | {"Origin": "http://foreign.example"}),
            (token, client.cookie | {"Origin": "http://127.0.0.1:1"}),
            (token, client.cookie | {"Origin": "null"}),
            ("", client.cookie | {"Sec-Fetch-Site": "same-site"}),
        ]:
            status, _, answer = client.send(method, path + query, headers)
            assert (status, answer["Set-Cookie"]) == (403, None), (method, path, query, headers)
        assert client.send(method, path + token, {})[0] != 403
        assert client.send(method, path, client.cookie | {"Origin": f"http://{own}"})[0] != 403


def test_a_browser_needs_the_token_once(server, page):
    plain = server.address.partition("?")[0]
    assert page.goto(plain).status == 403
    expect(page.locator("body")).to_contain_text("Open the whole address")
    assert "frame-ancestors 'none'" in page.goto(server.address).headers["content-security-policy"]
    assert page.evaluate("document.cookie") == ""
    page.goto(plain)
    expect(page.locator("#name")).to_have_text("photo.png")


def test_it_serves_only_what_was_opened(client):
    for path in ("/photo.png", "/page/../routes.py", "/page/%2e%2e/routes.py", "/saved"):
        assert client.send("GET", path, client.cookie)[0] == 404
    mark, path = client.ask("start")["picture"]["mark"], str(Path("psf.npy").absolute())
    assert "no longer open" in client.ask("open", file=path)["error"]["text"]
    for recipe, words in [
        ({"psfs": [path], "options": {}}, "unknown PSF model"),
        ({"psfs": ["psf.npy"], "options": {}}, "unknown PSF model"),
        ({"psfs": ["disk:radius=2"], "options": {"mask": path}}, "option must be one of"),
        ({"psfs": ["disk:radius=2"], "options": {"noise": path}}, "noise must be"),
        ({"psfs": ["disk:radius=2"], "options": {"background": path}}, "must be a number"),
    ]:
        assert words in client.ask("whole", picture=mark, recipe=recipe)["error"]["text"]


def test_uploads_stay_in_their_folder_and_within_the_limit(client, tmp_path):
    def put(name, headers=None):
        number = json.loads(client.send("POST", "/uploads", client.cookie)[1])["upload"]
        address = f"/uploads/{number}?name={quote(name)}"
        status, body, _ = client.send("PUT", address, client.cookie | (headers or {}), b"abc")
        return status, body.decode()

    assert put("a/b.png")[0] == 200
    for name in ("../b.png", "a/../../b.png", str(tmp_path / "b.png"), "", "a\0"):
        assert "is not a file's name" in put(name)[1]
    assert "at most 4" in put("b.png", {"Content-Length": str(MOST_BYTES + 1)})[1]
    assert client.send("POST", "/start", client.cookie, b" " * 70_000)[0] == 400


def test_the_page_refuses_a_huge_file_before_it_sends_it(view, page):
    with open("huge.tif", "wb") as file:
        file.truncate(MOST_BYTES + 1)
    view()
    sent = []
    page.on("request", lambda one: "uploads" in one.url and sent.append(one))
    page.set_input_files("#open-input", "huge.tif")
    expect(page.locator("#banner")).to_contain_text("at most 4 GiB")
    assert sent == []


def test_names_and_metadata_stay_text(view, page):
    data, name = pictures.photo()[:64, :80, :2].transpose(2, 0, 1), f"{MARKUP}.ome.tif"
    channels = {"channels": [Channel("<b>one</b>"), Channel(MARKUP)]}
    deblur.write(name, deblur.Picture(data, "CYX", metadata=channels))
    viewer = view(name, "--psf", "psf.npy")
    expect(page.locator("#name")).to_have_text(name)
    expect(page.locator("#dyes option")).to_have_text(["all", "<b>one</b>", MARKUP])
    viewer.drop(Path("psf.npy"), name=f"{MARKUP}.png")
    expect(page.locator("#banner")).to_contain_text(f"{MARKUP}.png: it is not a PNG file")
    assert f"{MARKUP}_restored.ome.tif" in viewer.save()
    assert page.locator("b, img[src=x]").count() == 0
    command = page.inner_text("#command").replace("deblur restore", "printf '%s\\n'", 1)
    words = subprocess.check_output(command, shell=True, text=True).splitlines()
    assert words == shlex.split(command)[2:]
    assert (words[0], Path("hit").exists()) == (str(Path(name).absolute()), False)
