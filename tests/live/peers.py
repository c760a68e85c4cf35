"""Real peers on loopback: mosquitto, Modbus and web servers, and a pseudo-terminal."""

import asyncio
import contextlib
import getpass
import http.server
import json
import os
import select
import shutil
import socket
import ssl
import subprocess
import threading
import time
from urllib.parse import parse_qsl, urlsplit

import pytest

LOOPBACK = "127.0.0.1"


def wait_for(condition, seconds=90):
    """The condition's first true value. The limit is generous, since kernels may be compiling."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "what was waited for did not happen"
        time.sleep(0.01)
    return value


def free_port():
    with socket.create_server((LOOPBACK, 0)) as probe:
        return probe.getsockname()[1]


def program(name):
    path = shutil.which(name) or shutil.which(name, path="/usr/sbin:/usr/local/sbin")
    if path is None:
        pytest.skip(f"{name} is not installed")
    return path


class Mosquitto:
    """A broker that keeps its sessions across a restart."""

    def __init__(self, folder):
        self.paho = pytest.importorskip("paho.mqtt.client")
        self._program = program("mosquitto")
        self._process = None
        self.folder, self.port = folder, free_port()
        self.login = self.authority = None
        self.settings = {
            "listener": f"{self.port} {LOOPBACK}",
            "user": getpass.getuser(),
            "allow_anonymous": "true",
            "persistence": "true",
            "persistence_location": f"{folder}/",
            "set_tcp_nodelay": "true",
            "max_queued_messages": "100000",
        }

    def url(self, topic):
        return f"{'mqtts' if self.authority else 'mqtt'}://{LOOPBACK}:{self.port}/{topic}"

    def require_login(self, username, password):
        passwords = self.folder / "passwords"
        command = [program("mosquitto_passwd"), "-c", "-b", passwords, username, password]
        subprocess.run(command, check=True, capture_output=True)
        self.settings |= {"allow_anonymous": "false", "password_file": passwords}
        self.login = (username, password)

    def require_tls(self):
        self.authority, key = self_signed(self.folder)
        self.settings |= {"certfile": self.authority, "keyfile": key}

    def start(self):
        config, log = self.folder / "mosquitto.conf", self.folder / "mosquitto.log"
        config.write_text("".join(f"{key} {value}\n" for key, value in self.settings.items()))
        with log.open("w") as errors:
            self._process = subprocess.Popen([self._program, "-c", config], stderr=errors)
        wait_for(lambda: " running" in log.read_text() or self._process.poll() is not None)
        assert self._process.poll() is None, log.read_text()

    def stop(self):
        if self._process:
            self._process.terminate()
            self._process.wait()

    @contextlib.contextmanager
    def client(self):
        client = self.paho.Client(self.paho.CallbackAPIVersion.VERSION2)
        if self.login:
            client.username_pw_set(*self.login)
        if self.authority:
            client.tls_set(str(self.authority))
        client.connect(LOOPBACK, self.port)
        yield client
        client.disconnect()

    def publish(self, topic, payloads, retain=False):
        with self.client() as client:
            sent = [client.publish(topic, payload, qos=1, retain=retain) for payload in payloads]
            wait_for(lambda: _turn(client) and sent[-1].is_published())

    def retained(self, topic, count):
        """The retained payloads under a filter, by topic, once there are so many."""
        found = {}
        with self.client() as client:
            client.on_message = lambda _, data, m: m.retain and found.update({m.topic: m.payload})
            client.subscribe(topic, qos=1)
            wait_for(lambda: _turn(client) and len(found) >= count)
        return found

    @contextlib.contextmanager
    def listen(self, topic):
        """Gives a function that returns the payloads received so far."""
        payloads, granted = [], []
        with self.client() as client:
            client.on_message = lambda client, data, message: payloads.append(message.payload)
            client.on_subscribe = lambda *details: granted.append(True)
            client.subscribe(topic, qos=1)
            wait_for(lambda: _turn(client) and granted)
            yield lambda: _turn(client) and payloads


def _turn(client):
    for _ in range(200):
        client.loop(0)
    return True


class Pyranometer:
    """A pymodbus server whose registers a test can set, and which notes the functions used."""

    def __init__(self, words):
        pytest.importorskip("pymodbus")
        self.words, self.functions, self.port = list(words), set(), free_port()
        self._server = None

    def url(self, query):
        return f"modbus://{LOOPBACK}:{self.port}?{query}"

    def start(self, *, device=None, framer="socket"):
        from pymodbus import FramerType, server, simulator

        async def refresh(function, first, address, count, registers, written):
            self.functions.add(function)
            registers[: len(self.words)] = self.words

        block = simulator.SimData(0, values=self.words, datatype=simulator.DataType.REGISTERS)
        sensor = simulator.SimDevice(1, [block], action=refresh)

        async def serve():
            if device:
                self._server = server.ModbusSerialServer(sensor, port=device)
            else:
                place = (LOOPBACK, self.port)
                self._server = server.ModbusTcpServer(
                    sensor, address=place, framer=FramerType(framer)
                )
            await self._server.serve_forever(background=True)

        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._loop.run_forever)
        self._thread.start()
        asyncio.run_coroutine_threadsafe(serve(), self._loop).result()

    def stop(self):
        if self._server:
            asyncio.run_coroutine_threadsafe(self._server.shutdown(), self._loop).result()
            self._loop.call_soon_threadsafe(self._loop.stop)
            self._thread.join()
            self._loop.close()
            self._server = None


class Terminal:
    """A pseudo-terminal. The program under test opens `device`; the test has the other end."""

    def __init__(self):
        tty = pytest.importorskip("tty")
        self.far_end, self.near_end = os.openpty()
        tty.setraw(self.near_end)
        self.device = os.ttyname(self.near_end)

    def read(self):
        ready = select.select([self.far_end], [], [], 0)[0]
        return os.read(self.far_end, 1 << 16) if ready else b""

    def write(self, data):
        while data:
            data = data[os.write(self.far_end, data) :]

    def __enter__(self):
        return self

    def __exit__(self, *error):
        os.close(self.far_end)
        os.close(self.near_end)


@contextlib.contextmanager
def null_modem():
    """The names of two serial ports that are wired to each other."""
    with Terminal() as one, Terminal() as other:
        done = threading.Event()

        def carry():
            while not done.wait(0.002):
                one.write(other.read())
                other.write(one.read())

        thread = threading.Thread(target=carry)
        thread.start()
        try:
            yield one.device, other.device
        finally:
            done.set()
            thread.join()


def self_signed(folder):
    """The files of a certificate for loopback, and of its key."""
    certificate, key = folder / "peer.pem", folder / "peer.key"
    request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=peer"
    names = ["-addext", f"subjectAltName=IP:{LOOPBACK}"]
    command = [program("openssl"), *request.split(), *names, "-keyout", key]
    subprocess.run([*command, "-out", certificate], check=True, capture_output=True)
    return certificate, key


class WebLogger:
    """A server that answers DataQuery as Campbell documents it, for a table named OneMin.

    `faults` are functions that answer the next requests in its place, given the handler.
    """

    def __init__(self, page=70, certificate=None):
        self.records, self.requests, self.faults = [], [], []
        self.page, self.login = page, None
        self.modes = {"since-time", "since-record"}
        logger = self

        class Handler(http.server.BaseHTTPRequestHandler):
            def do_GET(self):
                logger.requests.append((self.path, self.headers.get("Authorization")))
                (logger.faults.pop(0) if logger.faults else logger._answer)(self)

            def reply(self, body, status=200, **headers):
                self.send_response(status)
                for name, value in ({"Content-Length": len(body)} | headers).items():
                    self.send_header(name, value)
                self.end_headers()
                self.wfile.write(body)

            def log_message(self, *details):
                pass

        self._server = http.server.ThreadingHTTPServer((LOOPBACK, 0), Handler)
        self._server.handle_error = lambda *details: None
        if certificate:
            context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
            context.load_cert_chain(*certificate)
            self._server.socket = context.wrap_socket(self._server.socket, server_side=True)
        self.root = f"{'https' if certificate else 'http'}://{LOOPBACK}:{self._server.server_port}"
        self.url = f"{self.root}/OneMin"

    def store(self, rows):
        first = self.records[-1]["no"] + 1 if self.records else 0
        self.records += [
            {"time": f"{time:%Y-%m-%dT%H:%M:%S}", "no": first + at, "vals": ["NAN", ghi]}
            for at, (time, ghi) in enumerate(rows)
        ]

    def _answer(self, handler):
        if self.login and handler.headers.get("Authorization") != self.login:
            return handler.reply(b"", 401)
        query = dict(parse_qsl(urlsplit(handler.path).query))
        sound = "?command=DataQuery&" in handler.path and query["format"] == "json"
        if not sound or query["uri"] != "dl:OneMin" or query["mode"] not in self.modes:
            return handler.reply(b"<html><body><p>Unrecognized request</p></body></html>")
        records = [*self.records]
        if query["mode"] == "since-time":
            records = [record for record in records if record["time"] >= query["p1"]]
        else:
            numbers = [str(record["no"]) for record in records]
            records = records[numbers.index(query["p1"]) if query["p1"] in numbers else 0 :]
        fields = [{"name": "AirTC", "units": "°C"}, {"name": "SlrW_Avg", "units": "W/m^2"}]
        head = {"environment": {"station_name": "Roof", "table_name": "OneMin"}, "fields": fields}
        reply = {"head": head, "data": records[: self.page] or None}
        reply |= {"more": True} if len(records) > self.page else {}
        text = json.dumps(reply, ensure_ascii=False).replace('"NAN"', "NAN")
        return handler.reply(text.encode("cp1252"))

    def __enter__(self):
        threading.Thread(target=self._server.serve_forever, args=(0.01,)).start()
        return self

    def __exit__(self, *error):
        self._server.shutdown()
        self._server.server_close()
