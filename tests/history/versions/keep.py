"""Keeps a database of the newest schema version, with real campaigns in it.

After adding a migration, run: python -m tests.history.versions.keep
"""

import sqlite3
import tempfile
from contextlib import closing
from pathlib import Path

from hiltune.history import schema


def kept(revision):
    return Path(__file__).with_name(f"{revision}.sqlite3")


def main():
    from tests.web.lab import Lab

    with tempfile.TemporaryDirectory() as folder:
        with Lab(Path(folder)) as lab:
            lab.rig(stepped=True)
            api = lab.serve()
            for campaign in (
                {"method": "wcm", "max_runs": 8, "note": "<b>Öl</b> & 'water', =5 L"},
                {"method": "guided"},
                {"kind": "programme", "plan": True},
            ):
                ended = api.ended(api.start(**campaign), seconds=900)
                assert ended["status"] == "finished", ended["reason"]
        with closing(sqlite3.connect(Path(folder, "hiltune.db"))) as database:
            database.execute("VACUUM INTO ?", (str(kept(schema.revisions()[-1])),))


if __name__ == "__main__":
    main()
