"""Each rig's results, kept on disk so that a race can be stopped and carried on."""

import json
from collections.abc import Callable
from pathlib import Path

from benchmarks.race.entrants import RULES, enter
from benchmarks.race.rigs import awkward_rig, race_rig
from benchmarks.race.truth import Truth
from hiltune.settings import Settings

BEST = "best"


class Results:
    def __init__(self, folder: Path, seed: int, *, awkward: bool = False) -> None:
        self.rig = awkward_rig(seed) if awkward else race_rig(seed)
        folder = folder / "awkward" if awkward else folder
        self._truth, self._folder = Truth(self.rig), folder

    def of(self, name: str) -> dict:
        """Runs the entrant unless its result is on disk."""
        return self._kept(name, self._best if name == BEST else lambda: self._entry(name))

    def forget(self, name: str) -> None:
        self._path(name).unlink(missing_ok=True)

    def _path(self, name: str) -> Path:
        return self._folder / f"{self.rig.seed}-{name}.json"

    def _kept(self, name: str, work: Callable[[], dict]) -> dict:
        path = self._path(name)
        if not path.exists():
            self._folder.mkdir(parents=True, exist_ok=True)
            partial = path.with_suffix(".partial")
            partial.write_text(json.dumps(work()))
            partial.replace(path)
        return json.loads(path.read_text())

    def _scored(self, values: dict | None) -> dict:
        if values is None:
            return dict.fromkeys(("fr", "ms", "overshoot", "waste", "recovery"), float("inf"))
        settings = Settings(**values)
        return {
            "fr": self._truth.fr(settings),
            "ms": self._truth.ms(settings),
            **self._truth.living(settings),
        }

    @property
    def most_overlap(self) -> float:
        """Overlap is what wastes energy, so the best may have no more of it than guided chose."""
        return max((self.of("guided")["settings"] or {}).get("overlap", 0.0), 0.0)

    def _best(self) -> dict:
        """Guided's result is a starting point too, so it cannot look good by a weak search."""
        rivals = [Settings(**found) for found in [self.of("guided")["settings"]] if found]
        settings = self._truth.best(rivals, self.most_overlap).as_dict()
        return {"settings": settings, **self._scored(settings)}

    def _entry(self, name: str) -> dict:
        if name in RULES:  # they share one identification
            entry = self._kept("rules", lambda: enter(self.rig, name))
            entry["settings"] = (entry["rules"] or {}).get(name)
            entry["leaders"] = [[entry["rig_seconds"], entry["settings"]]]
        else:
            entry = enter(self.rig, name)
        leaders = [[when, self._scored(settings)["fr"]] for when, settings in entry["leaders"]]
        return entry | self._scored(entry["settings"]) | {"leaders": leaders}
