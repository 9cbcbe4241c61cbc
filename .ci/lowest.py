"""Print, for pip, the lowest version that pyproject.toml allows of each dependency."""

import re
import sys
import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
extras = project["optional-dependencies"]
for_users = [one for extra, listed in extras.items() if extra != "dev" for one in listed]

for requirement in [*project["dependencies"], *for_users]:
    name = re.split(r"[^\w.-]", requirement)[0]
    if name == project["name"]:
        continue
    bound = re.search(r">=\s*([\w.]+)", requirement)
    if bound is None:
        sys.exit(f"pyproject.toml gives {name} no lower bound.")
    _, semicolon, marker = requirement.partition(";")
    print(f"{name}=={bound[1]}{semicolon}{marker}")
