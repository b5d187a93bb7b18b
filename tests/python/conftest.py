"""The service under test, a database and a browser, all on loopback."""

import contextlib
import json
import os
import shutil
import socket
import subprocess
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import pytest
from playwright.sync_api import Browser, Locator, Page, expect, sync_playwright

PROJECT = Path(__file__).parents[2]
BINARY = os.environ.get("ROLLRATE", str(PROJECT / "target/debug/rollrate"))


expect.set_options(timeout=30_000)


def free_port() -> int:
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return int(probe.getsockname()[1])


@contextlib.contextmanager
def serve(**settings: str) -> Iterator[str]:
    with tempfile.NamedTemporaryFile("w") as log:
        command = [BINARY, "serve", "--listen", "127.0.0.1:0", "--log-format", "json"]
        process = subprocess.Popen(command, env=settings, stderr=log)
        try:
            # A database and a book each add a line when they have been read.
            wanted, lines = 1 + len({"DATABASE_URL", "ROLLRATE_BOOKS"} & set(settings)), list[str]()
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


@pytest.fixture
def database() -> Iterator[str]:
    """A throwaway Postgres cluster, run as nobody when we are root."""
    places = [os.environ["PATH"], *map(str, Path("/usr/lib/postgresql").glob("*/bin"))]
    user = 65534 if os.geteuid() == 0 else None
    port = free_port()
    with tempfile.TemporaryDirectory() as folder:
        os.chown(folder, user or -1, -1)

        def run(name: str, *arguments: str) -> None:
            program = shutil.which(name, path=os.pathsep.join(places)) or name
            subprocess.run([program, "-D", "data", *arguments], cwd=folder, user=user, check=True)

        run("initdb", "-U", "rollrate", "-A", "trust", "-E", "UTF8", "--no-locale", "--no-sync")
        run("pg_ctl", "start", "-l", "log", "-o", f"-p {port} -h 127.0.0.1 -c unix_socket_directories=")
        try:
            yield f"postgres://rollrate@127.0.0.1:{port}/postgres"
        finally:
            run("pg_ctl", "stop", "-m", "immediate")


@pytest.fixture(scope="session")
def browser() -> Iterator[Browser]:
    with sync_playwright() as playwright:
        path = shutil.which("chromium") or shutil.which("google-chrome")
        yield playwright.chromium.launch(executable_path=path)


@pytest.fixture
def page(browser: Browser) -> Iterator[Page]:
    """Fails a test whose page throws, opens a dialog, or asks another host for anything."""
    page, faults = browser.new_page(), list[str]()
    page.on("pageerror", lambda error: faults.append(str(error)))
    page.on("dialog", lambda dialog: faults.append(dialog.message))
    page.on("request", lambda request: faults.extend([] if "//127.0.0.1:" in request.url else [request.url]))
    yield page
    page.close()
    assert not faults


def card(page: Page, title: str) -> Locator:
    return page.locator("section").filter(has=page.get_by_role("heading", name=title))


def drop(page: Page, name: str, text: str) -> None:
    """Drags a file onto the page."""
    make = "([name, text]) => { const made = new DataTransfer(); made.items.add(new File([text], name)); return made; }"
    page.locator(".drop").dispatch_event("drop", {"dataTransfer": page.evaluate_handle(make, [name, text])})
