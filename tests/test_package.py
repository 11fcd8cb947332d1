import ast
import re
import subprocess
import sys

import mmwfilter as mf

LAYERS = ["kernels", "models", "symbolic", "filters", "tracking", "io"]
LAYERS += ["simulation", "study", "recorded", "plots", "cli"]

# Left out: kernels/ and models/trace.py, which have to use private names of Numba and of Sionna.
POLITE = ["*.py", "filters/*.py", "simulation/*.py", "study/*.py", "plots/*.py", "cli/*.py"]
POLITE += ["models/[!t]*.py", "recorded/*.py", "io/**/*.py", "tracking/**/*.py"]


def test_import_stays_light():
    script = "import sys, mmwfilter; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert not {"sympy", "matplotlib", "xarray", "dask", "distributed"} & set(loaded)


def test_imports_run_one_way(root):
    seen = 0
    for path in (root / "mmwfilter").rglob("*.py"):
        layer = path.relative_to(root / "mmwfilter").with_suffix("").parts[0]
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if layer in LAYERS and isinstance(node, ast.ImportFrom) and "mmwfilter" in node.module:
                assert set(node.module.split(".")[1:2]).isdisjoint(
                    LAYERS[LAYERS.index(layer) + 1 :]
                ), path
                seen += 1
    assert seen > 100


def test_no_object_reaches_into_another(root):
    found, files = [], 0
    for part in POLITE:
        for path in (root / "mmwfilter").glob(part):
            files += 1
            for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
                if (
                    isinstance(node, ast.Attribute)
                    and re.fullmatch("_[a-zA-Z].*", node.attr)
                    and node.attr not in ("_replace", "_asdict", "_fields")  # NamedTuple's own
                    and ast.unparse(node.value) not in ("self", "cls", "super()")
                ):
                    found.append(f"{path.name}: {ast.unparse(node)}")
    assert found == [] and files > 30


def test_the_citation_names_this_version_and_the_paper(root):
    text = (root / "CITATION.cff").read_text(encoding="utf-8")
    assert f"\nversion: {mf.__version__}\n" in text and "1811.11948" in text


def test_every_public_name_is_in_the_manual(root):
    manual = "".join(path.read_text(encoding="utf-8") for path in root.glob("docs/*.md"))
    assert [
        name for name in mf.__all__ if name not in manual or not getattr(mf, name).__doc__
    ] == []
