"""Let go of the compiled programs that were used least recently. The disk still has them."""

import threading
from collections import OrderedDict
from pathlib import Path
from typing import Any

MOST_KEPT = 64  # more than any one job uses; each holds some hundred memory mappings
FEWEST_KEPT = 3  # even in a crowded process, or one fit's programs would push each other out
CROWDED = 3 / 4  # of the mappings that Linux allows. At the limit, the compiler aborts.

_lock = threading.Lock()
_holders: OrderedDict[tuple[int, Any], dict[Any, Any]] = OrderedDict()


def _is_crowded() -> bool:
    try:
        allowed = int(Path("/proc/sys/vm/max_map_count").read_text())
        return Path("/proc/self/maps").read_bytes().count(b"\n") > CROWDED * allowed
    except (OSError, ValueError):  # other systems have no such limit
        return False


def note_use(builds: dict[Any, Any], key: Any) -> None:
    """Record that `builds[key]` was used just now."""
    with _lock:
        _holders[id(builds), key] = builds
        _holders.move_to_end((id(builds), key))


def make_room() -> None:
    """Before another program is built, drop old ones from the dicts that hold them."""
    with _lock:
        while len(_holders) > FEWEST_KEPT and (len(_holders) >= MOST_KEPT or _is_crowded()):
            (_, key), builds = _holders.popitem(last=False)
            builds.pop(key, None)
