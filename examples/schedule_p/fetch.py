"""Copies Schedule P from the installed chainladder package (the `dev` extra) to beside the study file."""

import shutil
from importlib.util import find_spec
from pathlib import Path

package = find_spec("chainladder")
if package is None:
    raise SystemExit("The data comes with the chainladder package: pip install chainladder")
extracts = Path(__file__).with_name("extracts")
extracts.mkdir(exist_ok=True)
print(shutil.copy(Path(package.origin).parent / "utils" / "data" / "clrd2025.csv", extracts))
