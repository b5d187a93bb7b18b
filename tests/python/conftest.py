"""Start the service under test on a free loopback port."""

import contextlib
import json
import os
import subprocess
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import pytest

PROJECT = Path(__file__).parents[2]
BINARY = os.environ.get("ROLLRATE", str(PROJECT / "target/debug/rollrate"))


@contextlib.contextmanager
def serve(**settings: str) -> Iterator[str]:
    with tempfile.NamedTemporaryFile("w") as log:
        command = [BINARY, "serve", "--listen", "127.0.0.1:0", "--log-format", "json"]
        process = subprocess.Popen(command, env=settings, stderr=log)
        try:
            # With a database, the second line says that it has been read.
            wanted, lines = 1 + ("DATABASE_URL" in settings), list[str]()
            for _ in range(1200):
                lines = [line for line in Path(log.name).read_text().splitlines(True) if line.endswith("}\n")]
                if len(lines) >= wanted:
                    break
                time.sleep(0.025)
            assert len(lines) >= wanted, Path(log.name).read_text()
            yield json.loads(lines[0])["url"]
        finally:
            process.terminate()
            process.wait()


@pytest.fixture(scope="session")
def service() -> Iterator[str]:
    with serve() as url:
        yield url
