"""Installs an official Home Assistant release from PyPI, with what its manifests require for the tested integrations."""

import json
import subprocess
import sys
import sysconfig
from pathlib import Path

INTEGRATIONS = ["mqtt", "recorder", "energy", "api", "config", "frontend", "history", "logbook", "system_log"]


def pip(*arguments):
    subprocess.run([sys.executable, "-m", "pip", "install", "--quiet", *arguments], check=True)


pip(sys.argv[1])
package = Path(sysconfig.get_path("purelib")) / "homeassistant"
manifests = {path.parent.name: json.loads(path.read_text()) for path in package.glob("components/*/manifest.json")}

# It imports every entity platform as it starts, whether or not anything uses it.
waiting = INTEGRATIONS + [name for name, manifest in manifests.items() if manifest.get("integration_type") == "entity"]
needed = set()
while waiting:
    name = waiting.pop()
    if name not in needed:
        needed.add(name)
        waiting += manifests[name].get("dependencies", [])

needed |= {"analytics", "backup", "hassio", "assist_pipeline"} & manifests.keys()
requirements = {requirement for name in needed for requirement in manifests[name].get("requirements", [])}
pip("--constraint", str(package / "package_constraints.txt"), *sorted(requirements))
