"""Print pip constraints that hold what users install at the lowest versions in pyproject.toml."""

import tomllib
from pathlib import Path

project = tomllib.loads(Path("pyproject.toml").read_text("utf-8"))["project"]
for requirement in project["dependencies"] + project["optional-dependencies"]["parquet"]:
    print(requirement.replace(">=", "=="))
