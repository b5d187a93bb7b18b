"""Timing, memory, servers and load, all on this machine's loopback."""

import contextlib
import os
import re
import socket
import statistics
import subprocess
import tempfile
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

Command = Sequence[str | Path]
PROJECT = Path(__file__).parents[1]
ROLLRATE = os.environ.get("ROLLRATE", "rollrate")
SERVE = [ROLLRATE, "serve", "--listen", "127.0.0.1:{port}"]
CURL = ["curl", "--silent", "--show-error", "--fail-with-body", "--noproxy", "*"]
# Peers get their library's own choice of kernels, and no run sees a database.
ENVIRONMENT = {name: value for name, value in os.environ.items() if not name.startswith(("OPENBLAS_", "DATABASE_"))}


@dataclass
class Run:
    seconds: float
    megabytes: float
    output: str


def timed(command: Command, repeats: int = 1) -> Run:
    """The median wall time of the whole process, and its peak resident memory."""
    times, peak, output = [], 0.0, ""
    for _ in range(repeats):
        with tempfile.NamedTemporaryFile("r") as memory:
            start = time.perf_counter()
            measured: Command = ["/usr/bin/time", "--format=%M", f"--output={memory.name}", *command]
            run = subprocess.run(measured, env=ENVIRONMENT, capture_output=True, text=True)
            times.append(time.perf_counter() - start)
            if run.returncode:
                raise SystemExit(f"{command} failed: {run.stderr}")
            peak, output = max(peak, int(memory.read()) * 1024 / 1e6), run.stdout
    return Run(statistics.median(times), peak, output)


def require(agree: bool, what: str) -> None:
    if not agree:
        raise SystemExit(f"{what}: the two sides do not give the same numbers")


@dataclass
class Server:
    url: str
    pid: int

    def peak_megabytes(self) -> float:
        return int(Path(f"/proc/{self.pid}/status").read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e6


@contextlib.contextmanager
def serving(command: Command, cores: str | None = "0") -> Iterator[Server]:
    """`{port}` in the command is replaced by a free one."""
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    pinned = ["taskset", "--cpu-list", cores] if cores else []
    arguments = pinned + [str(part).replace("{port}", str(port)) for part in command]
    process = subprocess.Popen(arguments, env=ENVIRONMENT, cwd=PROJECT / "benches", stderr=subprocess.DEVNULL)
    try:
        for _ in range(600):
            with contextlib.suppress(OSError), socket.create_connection(("127.0.0.1", port)):
                break
            time.sleep(0.05)
        yield Server(f"http://127.0.0.1:{port}", process.pid)
    finally:
        process.terminate()
        process.wait()


@dataclass
class Load:
    per_second: float
    p99_ms: float


def load(server: Server, body: str, seconds: int = 5, connections: int = 32) -> Load:
    """wrk on core 1, posting `body` to /score."""
    with tempfile.NamedTemporaryFile("w", suffix=".lua") as script:
        script.write(
            f'wrk.method = "POST"\nwrk.body = [==[{body}]==]\nwrk.headers["Content-Type"] = "application/json"\n'
        )
        script.write('done = function(_, latency) print("p99=" .. latency:percentile(99)) end\n')
        script.flush()
        options = ["-t1", f"-c{connections}", f"-d{seconds}s", "-s", script.name]
        output = timed(["taskset", "--cpu-list", "1", "wrk", *options, f"{server.url}/score"]).output
    if "Non-2xx" in output or "Socket errors" in output:
        raise SystemExit(f"some requests failed:\n{output}")
    rate, p99 = (float(re.findall(pattern, output)[0]) for pattern in [r"Requests/sec:\s+(\S+)", r"p99=(\S+)"])
    return Load(rate, p99 / 1000)
