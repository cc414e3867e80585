"""Print the lowest version of each dependency that pyproject.toml allows, as requirements for pip."""

from __future__ import annotations

import tomllib
from pathlib import Path


def main() -> None:
    project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text(encoding="utf-8"))[
        "project"
    ]
    extras = project["optional-dependencies"]
    for requirement in project["dependencies"] + extras["train"] + extras["cluster"]:
        # An old PyTorch brings gigabytes of CUDA, and leaving it out shows that other work needs none.
        if not requirement.startswith(("torch", "nnclay")):
            print(requirement.replace(">=", "=="))


if __name__ == "__main__":
    main()
