"""Tell the user what they are waiting for, once compiling has gone on for a while."""

import logging
import math
import threading
import time

from pvjax.runtime.cache import cache_directory

PATIENCE = 2.0  # seconds; a shorter wait needs no explanation
PAUSE = 1.0  # seconds between two compilations that are still felt as one wait


class Wait:
    """A spell of compilations, which may overlap. Each one is between `begin` and `end`."""

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.active, self.told = 0, False
        self.began = self.ended = -math.inf

    def begin(self) -> None:
        with self.lock:
            now = time.monotonic()
            if not self.active and now - self.ended > PAUSE:
                self.began, self.told = now, False
            self.active += 1
            timer = threading.Timer(max(0, self.began + PATIENCE - now), self._tell)
        timer.daemon = True
        timer.start()

    def end(self) -> None:
        with self.lock:
            self.active, self.ended = self.active - 1, time.monotonic()

    def _tell(self) -> None:
        with self.lock:
            if self.told or not self.active or time.monotonic() < self.began + PATIENCE:
                return
            self.told = True
        later = " Later runs skip this." if cache_directory() else ""
        logging.getLogger("pvjax").warning(f"pvjax is compiling for this kind of fit.{later}")


WAIT = Wait()
