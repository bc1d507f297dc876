"""Print a pin for the lowest version of each dependency that pyproject.toml allows users."""

import re
import tomllib
from pathlib import Path

project = tomllib.loads(Path("pyproject.toml").read_text(encoding="utf-8"))["project"]
extras = project["optional-dependencies"]
for requirement in (*project["dependencies"], *extras["cluster"], *extras["scip"]):
    bound = re.fullmatch(r"([\w.-]+)>=([\d.]+)(,<[\d.]+)?", requirement)
    if not bound:
        raise SystemExit(f"Write {requirement} as NAME>=VERSION or NAME>=VERSION,<VERSION.")
    print(f"{bound[1]}=={bound[2]}")
