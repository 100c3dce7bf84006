"""Runs hiltune's commands as real processes, forked from one that has done its imports."""

import multiprocessing
import os
import sys
from contextlib import suppress
from pathlib import Path

_FORKS = multiprocessing.get_context("forkserver")


def preload(*modules: str) -> None:
    """Takes effect only before the first command."""
    _FORKS.set_forkserver_preload(list(modules))


class Command:
    """Starts at once. Its output goes to files in `folder`."""

    def __init__(self, folder: Path, *arguments: str) -> None:
        self._out, self._err = (folder / f"{id(self)}.{name}" for name in ("out", "err"))
        self._process = _FORKS.Process(target=_main, args=(self._out, self._err, arguments))
        self._process.start()
        self.pid = self._process.pid or 0
        self._ended = False

    def signal(self, number: int) -> None:
        if not self._ended:
            with suppress(ProcessLookupError):
                os.kill(self.pid, number)

    def wait(self, seconds: float = 300) -> int | None:
        """The exit status, or minus the signal that ended it. None if it hung, and was killed."""
        self._process.join(seconds)
        status = self._process.exitcode
        self._process.kill()
        self._process.join()
        self._ended = True
        return status

    @property
    def stdout(self) -> str:
        return self._out.read_text(encoding="utf-8")

    @property
    def stderr(self) -> str:
        return self._err.read_text(encoding="utf-8")


def _main(out: Path, err: Path, arguments: tuple[str, ...]) -> None:
    from hiltune.cli import main

    for stream, path in ((1, out), (2, err)):
        os.dup2(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_TRUNC), stream)
    sys.argv = ["hiltune", *arguments]
    main()
