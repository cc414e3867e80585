"""Write docs/equations.md from the catalogue."""

from __future__ import annotations

import argparse
import inspect
from itertools import groupby
from pathlib import Path

from nnclay.models.description import remarks
from nnclay.models.equation import equation_model
from nnclay.published.catalogue import catalogue

INTRODUCTION = """# The equations

<!-- Written by scripts/build_equations_page.py. Change the catalogue, not this page. -->

Each equation runs by name, like any model. Logarithms are base 10. Inputs and results are in
[nnclay's units](input-files.md#names-and-units), and inputs that follow from others are derived.

```bash
nnclay models zeng-2015
nnclay predict zeng-2015 data/example_reconstituted.csv
```

Each is also a plain vectorised function, which checks nothing:

```python
from nnclay.published.equations.intrinsic import burland

e100, Cc = burland(eL=2.132)
```

`in_domain` is false outside the ranges below. A result that no soil can have, such as a negative Cc, is
left empty. An equation with coefficients c0, c1, … can be [refitted](site-work.md#calibrate) to your tests.
Settlement and heave are [functions of a layered profile](site-work.md#by-hand-and-heave).
[Contributing](../.github/CONTRIBUTING.md#add-an-equation) says how to add an equation.
"""


def page() -> str:
    parts = [INTRODUCTION]
    for module, entries in groupby(catalogue().values(), key=lambda entry: inspect.getmodule(entry.function)):
        assert module is not None
        title = module.__name__.rpartition(".")[2].replace("_", " ").capitalize()
        parts.append(f"## {title}\n\n{module.__doc__} In `{module.__name__}`.\n")
        for entry in entries:
            model = equation_model(entry.name)
            inputs = [
                f"`{v.name}`" + f" ({v.known_range})" * bool(v.known_range) + " (optional)" * v.optional
                for v in model.card.inputs
            ]
            lines = [f"Function `{entry.function.__name__}`. Inputs: {', '.join(inputs)}.", *remarks(model)]
            parts.append(
                f"### {entry.name}\n\n```text\n{entry.formula}\n```\n\n"
                + "".join(f"- {line}\n" for line in lines)
            )
    return "\n".join(parts)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path(__file__).parents[1] / "docs")
    (parser.parse_args().out / "equations.md").write_text(page(), encoding="utf-8")


if __name__ == "__main__":
    main()
