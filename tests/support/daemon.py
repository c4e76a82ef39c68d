"""The real `batskit node`, and the applications around it."""

import contextlib
import re
import socket
import subprocess
import sys
import urllib.request
from pathlib import Path

from prometheus_client.parser import text_string_to_metric_families

from support.line import wait_for


class Daemon:
    """It runs until the test's `line` ends, and is ready once this has been made."""

    def __init__(self, line, name, text, **how):
        self.file, self._log = Path(f"{name}.toml"), Path(f"{name}.log")
        self.file.write_text(text)
        with self._log.open("w") as log:
            words = [sys.executable, "-m", "batskit", "node", self.file, "--json"]
            process = subprocess.Popen(words, stdout=subprocess.PIPE, stderr=log, **how)
        self.process = line.stack.enter_context(process)
        line.stack.callback(process.kill)
        self.wait_for(r"Listening on|Entry on")

    @property
    def log(self):
        return self._log.read_text()

    def wait_for(self, pattern):
        wait_for(lambda: re.search(pattern, self.log) or self.process.poll() is not None, 30)
        found = re.search(pattern, self.log)
        assert found, self.log
        return found


def scraped(address):
    """By name and labels, read by Prometheus's own parser."""
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with opener.open(f"http://{address}/metrics", timeout=10) as answer:
        families = text_string_to_metric_families(answer.read().decode())
    samples = (sample for family in families for sample in family.samples)
    return {
        (one.name, *(one.labels[key] for key in sorted(one.labels))): one.value for one in samples
    }


def address_of(name):
    host, port = name.rsplit(":", 1)
    return host, int(port)


def echo(line, prefix=b"", port=None):
    """Starts a server that answers with the `prefix` and the datagram. Returns its address."""
    port = port or line.port()
    port.settimeout(0.05)

    def serve():
        while not line.stop.is_set():
            with contextlib.suppress(TimeoutError):
                datagram, sender = port.recvfrom(2**16)
                port.sendto(prefix + datagram, sender)

    line.threads.submit(serve)
    return "{}:{}".format(*port.getsockname())


def answer_from(entry, seconds=15):
    """What comes back for the datagram "?", which is repeated until something does."""
    with socket.socket(type=socket.SOCK_DGRAM) as client:
        client.settimeout(0.1)
        for _ in range(round(10 * seconds)):
            client.sendto(b"?", address_of(entry))
            with contextlib.suppress(TimeoutError):
                return client.recv(99)
    return None
