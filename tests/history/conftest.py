import itertools
import os
import shutil
import signal
import socket
import subprocess
import tempfile
import time
from pathlib import Path

import pytest

from hiltune.history.store import Store

PASSWORD = "bath-s3cret"
_database_numbers = itertools.count()


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


@pytest.fixture(scope="session")
def postgres_server(require):
    """A server of our own on loopback. It will not run as root, so root becomes `postgres`."""
    found = shutil.which("initdb") or max(
        Path("/usr/lib/postgresql").glob("*/bin/initdb"), default=""
    )
    tools = Path(require(found, "PostgreSQL")).resolve().parent
    psycopg = pytest.importorskip("psycopg")
    port = free_port()
    with tempfile.TemporaryDirectory() as folder:
        options = {"cwd": folder, "stdout": subprocess.DEVNULL}
        if os.geteuid() == 0:
            shutil.chown(folder, "postgres")
            options["user"] = "postgres"
        Path(folder, "password").write_text(PASSWORD)
        initdb = "-D data -U lab -A password --pwfile password -E UTF8 --no-locale --no-sync"
        subprocess.run([tools / "initdb", *initdb.split()], check=True, **options)
        serve = ["-D", "data", "-h", "127.0.0.1", "-p", str(port), "-k", "", "-F"]
        with subprocess.Popen(
            [tools / "postgres", *serve], stderr=subprocess.DEVNULL, **options
        ) as server:
            try:
                url = f"postgresql://lab:{PASSWORD}@127.0.0.1:{port}"
                ready = [tools / "pg_isready", "-q", "-h", "127.0.0.1", "-p", str(port)]
                while subprocess.run(ready).returncode:
                    assert server.poll() is None, "PostgreSQL did not start"
                    time.sleep(0.1)
                with psycopg.connect(f"{url}/postgres", autocommit=True) as admin:
                    yield url, admin
            finally:
                server.send_signal(signal.SIGQUIT)


@pytest.fixture
def postgres_url(postgres_server):
    """An empty database on that server."""
    url, admin = postgres_server
    name = f"history_{next(_database_numbers)}"
    admin.execute(f"CREATE DATABASE {name}")
    return f"{url}/{name}"


@pytest.fixture(params=["sqlite", "postgresql"])
def location(request, tmp_path):
    if request.param == "sqlite":
        return str(tmp_path / "history.db")
    return request.getfixturevalue("postgres_url")


@pytest.fixture
def store(location):
    with Store.open(location) as opened:
        yield opened
