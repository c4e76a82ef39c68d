"""A node's figures in Prometheus's format, over HTTP."""

import contextlib
import http.server
import socketserver
import threading
from collections import Counter
from collections.abc import Callable, Iterator
from typing import Any

import prometheus_client
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric

import batskit
from batskit._base.errors import BatskitError, JobError, shown
from batskit._transport.io.addresses import Lookup, in_words

_MOST_HOSTS = 32  # of callers, that get a label of their own; the later ones share "other"
_MOST_CLIENTS = 16  # at once
_CLIENT_SECONDS = 5.0  # for which one may be silent
_POLL_SECONDS = 0.1  # between looks at whether to stop

# Each is a name, its help, and its key in a link's, a folder's or an end's figures.
_OF_HOPS = [
    ("link_up", "Whether the next hop answers.", "up"),
    ("link_rate_bits_per_second", "What the link was seen to carry.", "rate"),
    ("link_round_trip_seconds", "The link's round trip, with its queue.", "round_trip"),
    ("link_splits_packets", "Whether packets are too long for the link.", "splits_packets"),
]
_OF_FOLDERS = [
    ("files_total", "Files that have arrived.", "files"),
    ("file_bytes_total", "Their bytes.", "size"),
    ("failed_transfers_total", "Transfers that did not arrive whole.", "failed"),
    ("transfers", "Transfers under way.", "under_way"),
]
_OF_ENDS = [
    ("datagrams_sent_total", "Datagrams that were taken from the application.", "sent"),
    ("datagrams_delivered_total", "Datagrams that were handed to it.", "delivered"),
    ("datagrams_repaired_total", "Those of them that some link had lost.", "repaired"),
    ("datagrams_lost_total", "Datagrams that were given up on their way to it.", "lost"),
]
_OF_TCP_ENDS = [
    ("tcp_connections_total", "Connections that were begun.", "connections"),
    ("tcp_connections_open", "Those of them that are open.", "open"),
    ("tcp_resets_total", "Those that ended in a reset.", "reset"),
    ("tcp_refusals_total", "Connections that the limit or the server refused.", "refused"),
    ("tcp_bytes_sent_total", "Bytes that were taken from the applications.", "bytes_sent"),
    ("tcp_bytes_delivered_total", "Bytes that were handed to them.", "bytes_delivered"),
]


def _family(name: str, text: str, labels: list[str], samples: dict[Any, float]) -> Metric:
    kind = CounterMetricFamily if name.endswith("_total") else GaugeMetricFamily
    family = kind(f"batskit_{name}", text, labels=labels)
    for values, number in samples.items():
        family.add_metric(values if isinstance(values, tuple) else [values], float(number))
    return family


class _Collector:
    def __init__(self, stats: Callable[[], dict[str, Any]]) -> None:
        self._stats, self._hosts = stats, set[str]()

    def collect(self) -> Iterator[Metric]:
        stats = self._stats()
        yield _family("build_info", "The version.", ["version"], {batskit.__version__: 1})
        yield _family("reloads_total", "Readings of the file.", ["result"], stats["reloads"])
        yield _family("held_bytes", "Data in passing.", ["kind"], stats["memory"])
        yield _family(
            "packets_received_total", "Data packets.", [], {(): stats["packets_received"]}
        )
        yield _family("packets_sent_total", "Data packets.", [], {(): stats["packets_sent"]})
        yield _family("packets_dropped_total", "Packets of no use.", ["cause"], stats["dropped"])
        yield _family("callers", "Neighbours upstream.", [], {(): len(stats["callers"])})
        losses = {(link["to"], "out"): link["loss"] for link in stats["links"]}
        losses |= self._losses_from(stats["callers"])
        yield _family("link_loss_ratio", "The share of frames lost.", ["peer", "direction"], losses)
        for name, text, key in _OF_HOPS:
            yield _family(name, text, ["peer"], {one["to"]: one[key] for one in stats["links"]})
        folders = {(one["service"], one["path"]): one for one in stats["folders"]}
        ends = [((one["service"], "entry", one["listen"]), one) for one in stats["entries"]]
        ends += [((one["service"], "exit", one["to"]), one) for one in stats["exits"]]
        for name, text, key in _OF_FOLDERS:
            samples = {labels: one[key] for labels, one in folders.items()}
            yield _family(name, text, ["service", "path"], samples)
        for name, text, key in _OF_ENDS:
            counts = {labels: one[key] for labels, one in ends if not one["tcp"]}
            yield _family(name, text, ["service", "end", "address"], counts)
        for name, text, key in _OF_TCP_ENDS:
            counts = {labels: one["tcp"][key] for labels, one in ends if one["tcp"]}
            yield _family(name, text, ["service", "end", "address"], counts)

    def _losses_from(self, callers: list[dict[str, Any]]) -> dict[tuple[str, str], float]:
        """By host, since a caller's port changes whenever it starts."""
        frames, lost = Counter[str](), Counter[str]()
        for caller in (one for one in callers if one["frames"]):
            host = caller["from"].rpartition(":")[0]
            if len(self._hosts) < _MOST_HOSTS:
                self._hosts.add(host)
            label = host if host in self._hosts else "other"
            frames[label] += caller["frames"]
            lost[label] += caller["lost"]
        return {(label, "in"): lost[label] / count for label, count in frames.items()}


class _Handler(http.server.BaseHTTPRequestHandler):
    server: "_Server"
    timeout = _CLIENT_SECONDS

    def do_GET(self) -> None:
        if self.path.partition("?")[0] != "/metrics":
            return self.send_error(404, "The metrics are at /metrics")
        try:
            body = prometheus_client.generate_latest(self.server.registry)
        except BatskitError:
            return self.send_error(503, "The node has stopped")
        self.send_response(200)
        self.send_header("Content-Type", "text/plain; version=0.0.4; charset=utf-8")
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)
        return None

    def log_message(self, *_: Any) -> None:
        pass


class _Server(socketserver.ThreadingTCPServer):
    allow_reuse_address = daemon_threads = True

    def __init__(self, where: Lookup, registry: prometheus_client.CollectorRegistry) -> None:
        self.address_family, address = where.endpoints[0]
        self.registry, self._places = registry, threading.Semaphore(_MOST_CLIENTS)
        super().__init__(address, _Handler)

    def verify_request(self, *_: Any) -> bool:
        return self._places.acquire(blocking=False)

    def finish_request(self, *arguments: Any) -> None:
        try:
            with contextlib.suppress(OSError):  # the client has left
                super().finish_request(*arguments)
        finally:
            self._places.release()


class Metrics:
    """`stats` is called from the server's own threads."""

    def __init__(self, where: Lookup, stats: Callable[[], dict[str, Any]]) -> None:
        self._where, self._registry = where, prometheus_client.CollectorRegistry()
        self._registry.register(_Collector(stats))
        prometheus_client.ProcessCollector(registry=self._registry)
        self.open()

    def open(self) -> None:
        try:
            self._server = _Server(self._where, self._registry)
        except (OSError, IndexError) as error:
            cause = getattr(error, "strerror", "its name cannot be looked up")
            raise JobError(f"cannot serve metrics on {shown(self._where.name)}: {cause}") from None
        self.name, self.port = in_words(self._server.socket.getsockname()), self._where.port
        serving = threading.Thread(target=self._server.serve_forever, args=[_POLL_SECONDS])
        serving.daemon = True
        serving.start()

    def close(self) -> None:
        self._server.shutdown()
        self._server.server_close()
