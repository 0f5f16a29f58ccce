"""Print a pip constraint for the lowest declared version of each dependency."""

import tomllib
from pathlib import Path

if __name__ == "__main__":
    project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
    extras = project["optional-dependencies"]
    for requirement in [*project["dependencies"], *extras["kafka"], *extras["test"]]:
        if ">=" in requirement:
            print(requirement.partition(",")[0].replace(">=", "=="))
