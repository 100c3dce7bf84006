"""Made-up profiles for meanings that no bundled one has. Their addresses are no real device's."""

from hiltune import tomlfile
from hiltune.bundled import bundled
from hiltune.device.profile import Profile


def parse(text):
    return tomlfile.parse(text, Profile, "The profile")


def bundled_text(name):
    return (bundled("config") / "profiles" / f"{name}.toml").read_text(encoding="utf-8")


def simulator(*dropped, top="", **replaced):
    """The simulator's profile, less some points, and with others replaced or added."""
    gone = tuple(f"{name} =" for name in (*dropped, *replaced))
    kept = [line for line in bundled_text("simulator").splitlines() if not line.startswith(gone)]
    return "\n".join([top, *kept, *(f"{name} = {point}" for name, point in replaced.items())])


HEAT_ONLY_PI = simulator("cool", "xp_c", "td", "overlap")
SHARED_BAND = simulator("xp_c", "overlap")
NOVUS_LIKE = simulator(
    ti='{ address = 12, scale = 0.01, unit = "repeats/min", max = 99.99 }',
    overlap='{ address = 14, scale = 0.1, unit = "percent-of-span", positive = "overlap" }',
)
COMMANDED_MODE = simulator(
    mode="{ address = 6, bit = 4, values = { auto = 0, manual = 1 }, "
    "command = { address = 100, values = { auto = 0x0900, manual = 0x0901 } } }"
)
