"""Times `volans demo` to its first result, and a page of scrolling in a large result against a small one."""

import argparse
import os
import pty
import select
import statistics
import subprocess
import termios
import time
from pathlib import Path

from node import DEFAULT_BINARY

ENTER, RIGHT, PAGE_DOWN = "\r", "\x1b[C", "\x1b[6~"
PAGES = 15
# A frame in which nothing changed is shorter than this.
IDLE_FRAME_BYTES = 100


class Console:
    """The demo in a pseudo-terminal."""

    def __init__(self, binary: Path) -> None:
        self.terminal, far_end = pty.openpty()
        termios.tcsetwinsize(far_end, (50, 160))
        self.process = subprocess.Popen([binary, "demo"], stdin=far_end, stdout=far_end, stderr=far_end, start_new_session=True)
        os.close(far_end)

    def read(self, patience: float) -> bytes:
        ready, _, _ = select.select([self.terminal], [], [], patience)
        return os.read(self.terminal, 1 << 16) if ready else b""

    def type_until(self, keys: str, text: str = "") -> float:
        """The seconds from the keys to a frame that has changed and holds the text."""
        while self.read(0.02):
            pass
        start, output = time.perf_counter(), b""
        os.write(self.terminal, keys.encode())
        while len(output) < IDLE_FRAME_BYTES or text.encode() not in output:
            if time.perf_counter() - start > 120:
                raise TimeoutError(f"the console never showed {text!r}")
            output += self.read(1)
        return time.perf_counter() - start

    def scroll(self) -> float:
        return statistics.median(self.type_until(PAGE_DOWN) for _ in range(PAGES))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--binary", type=Path, default=DEFAULT_BINARY)
    binary = parser.parse_args().binary

    start = time.perf_counter()
    console = Console(binary)
    try:
        console.type_until("", "Engineering")
        print(f"from the command to the first result: {time.perf_counter() - start:.2f} s")
        console.type_until(ENTER + "\t\t", "m0000")
        small = console.scroll()
        console.type_until("e100,000", "limit")
        print(f"fetching 100,000 rows: {console.type_until(ENTER, '1/100,000'):.2f} s")
        large = console.scroll()
        print(f"a page down: {small * 1000:.1f} ms in 1,000 rows, {large * 1000:.1f} ms in 100,000: {large / small:.2f}x")
        print(f"sorting 100,000 rows by text: {console.type_until(RIGHT + 's', '▼') * 1000:.0f} ms")
    finally:
        console.process.terminate()
        console.process.wait()


if __name__ == "__main__":
    main()
