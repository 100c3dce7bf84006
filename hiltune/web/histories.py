"""The databases that the daemon's rigs name. Rigs that name the same one share it."""

import threading
from collections import defaultdict
from contextlib import suppress
from pathlib import Path

from hiltune.history.store import Store, StoreError
from hiltune.rig.file import Rig


class Histories:
    def __init__(self) -> None:
        self._stores: dict[str, Store] = {}
        self._opening: dict[str, threading.Lock] = defaultdict(threading.Lock)
        self._numbering = threading.Lock()
        self._last_id = 0

    def of(self, rig: Rig) -> Store:
        """Opened on first use, so that a database that is down can be tried again."""
        place = rig.history if "://" in rig.history else str(Path(rig.history).resolve())
        with self._opening[place]:
            if place not in self._stores:
                self._stores[place] = Store.open(rig.history)
            return self._stores[place]

    def any_open(self) -> bool:
        return bool(self._stores)

    def reserve_id(self, rig: Rig) -> None:
        """Gives the rig's next campaign an id that no other of these databases has used."""
        stores = list(self._stores.values())
        if len(stores) < 2:
            return
        with self._numbering:
            for store in stores:
                with suppress(StoreError):
                    self._last_id = max(self._last_id, store.last_campaign_id())
            self.of(rig).skip_campaign_ids(self._last_id)
            self._last_id += 1

    def close(self) -> None:
        for store in self._stores.values():
            store.close()
