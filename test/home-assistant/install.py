"""Installs an official Home Assistant release from PyPI, with what its manifests require for the tested integrations.

The argument is the release. Without one, it takes the newest release whose requirements can all be installed.
"""

import json
import subprocess
import sys
import sysconfig
from importlib.metadata import version
from pathlib import Path

INTEGRATIONS = ["mqtt", "recorder", "energy", "api", "config", "frontend", "history", "logbook", "system_log", "mobile_app"]
PACKAGE = Path(sysconfig.get_path("purelib")) / "homeassistant"
# A release can reach an index before a package that it pins.
RELEASES_TO_TRY = 3


def pip(*arguments):
    return subprocess.run([sys.executable, "-m", "pip", "install", "--quiet", *arguments]).returncode == 0


def requirements():
    manifests = {path.parent.name: json.loads(path.read_text()) for path in PACKAGE.glob("components/*/manifest.json")}

    # It imports every entity platform as it starts, whether or not anything uses it.
    waiting = INTEGRATIONS + [name for name, manifest in manifests.items() if manifest.get("integration_type") == "entity"]
    needed = set()
    while waiting:
        name = waiting.pop()
        if name not in needed:
            needed.add(name)
            waiting += manifests[name].get("dependencies", [])

    needed |= {"analytics", "backup", "hassio", "assist_pipeline"} & manifests.keys()
    return sorted({requirement for name in needed for requirement in manifests[name].get("requirements", [])})


chosen = sys.argv[1] if len(sys.argv) > 1 else None
wanted = f"homeassistant=={chosen}" if chosen else "homeassistant"
for _ in range(1 if chosen else RELEASES_TO_TRY):
    if not pip(wanted):
        break
    release = version("homeassistant")
    if pip("--constraint", str(PACKAGE / "package_constraints.txt"), *requirements()):
        print(f"The tests run in Home Assistant {release}.")
        sys.exit()
    print(f"What Home Assistant {release} requires cannot be installed.", flush=True)
    wanted = f"homeassistant<{release}"
sys.exit("Home Assistant is not installed. Try again later, or set HOME_ASSISTANT_VERSION to another release.")
