"""Starts a node for a benchmark, and talks to it."""

from __future__ import annotations

import contextlib
import http.client
import socket
import subprocess
import sys
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

DEFAULT_BINARY = Path(__file__).parents[2] / "target/release/volans"
START_TIMEOUT_S = 60
JSON = "application/json"


@dataclass(frozen=True)
class Node:
    process: subprocess.Popen[bytes]
    address: str

    @property
    def url(self) -> str:
        return f"http://{self.address}"

    def call(self, method: str, path: str, body: bytes | None = None, content_type: str = JSON, accept: str = JSON) -> bytes:
        """The reply's body. A refusal ends the benchmark."""
        with contextlib.closing(http.client.HTTPConnection(self.address, timeout=600)) as link:
            link.request(method, path, body, {"Content-Type": content_type, "Accept": accept})
            response = link.getresponse()
            reply = response.read()
        if response.status >= 300:
            sys.exit(f"{method} {path}: {response.status} {reply[:300]!r}")
        return reply

    def is_ready(self) -> bool:
        with contextlib.suppress(OSError), contextlib.closing(http.client.HTTPConnection(self.address, timeout=5)) as link:
            link.request("GET", "/_health")
            return link.getresponse().status == 200
        return False

    def memory_mb(self, field: str = "VmHWM") -> float:
        """The peak resident memory, or with `VmRSS` the present one. Linux only."""
        lines = Path(f"/proc/{self.process.pid}/status").read_text().splitlines()
        return next(int(line.split()[1]) for line in lines if line.startswith(field)) * 1024 / 1e6


def free_address() -> str:
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return f"127.0.0.1:{probe.getsockname()[1]}"


@contextlib.contextmanager
def serve(binary: Path, data: Path, *flags: str) -> Iterator[Node]:
    """Runs `volans serve` on a folder, from when it is healthy until the block ends."""
    address = free_address()
    command = [str(binary), "serve", "--data", str(data), "--listen", address, *flags]
    node = Node(subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL), address)
    try:
        deadline = time.monotonic() + START_TIMEOUT_S
        while not node.is_ready():
            if node.process.poll() is not None or time.monotonic() > deadline:
                sys.exit(f"the node did not start: {' '.join(command)}")
            time.sleep(0.002)
        yield node
    finally:
        node.process.terminate()
        node.process.wait()
