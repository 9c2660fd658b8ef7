import ast
import graphlib

import pytest

from support import ROOT

ENGINE = ROOT / "engine"
MAY_IMPORT = {
    "lanes": set(),
    "estimators": {"lanes"},
    "store": set(),
    "reading": {"store"},
    "cell": {"lanes", "estimators", "reading"},
    "runs": {"lanes", "estimators", "store", "reading", "cell"},
    "fitting": {"lanes", "estimators", "reading", "cell", "runs"},
    "sweep": {"lanes", "estimators", "reading", "cell", "runs", "store"},
    "fleet": {"store", "reading", "runs", "sweep", "analysis"},
    "verification": {"runs", "store", "sweep"},
    "tuning": {"estimators", "runs", "sweep"},
    "analysis": {"runs", "store", "sweep"},
    "cli": {
        "lanes",
        "estimators",
        "reading",
        "cell",
        "runs",
        "fitting",
        "store",
        "sweep",
        "tuning",
        "verification",
        "fleet",
        "analysis",
    },
}


def imported(path):
    """Yield what a file imports, within functions too. `from a import b` gives a and a.b."""
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.ImportFrom):
            yield from (node.module, *(f"{node.module}.{alias.name}" for alias in node.names))
        elif isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)


def imports(layer):
    return {name for path in (ENGINE / "socsweep" / layer).rglob("*.py") for name in imported(path)}


def test_every_folder_has_its_place_and_is_packaged():
    folders = {path.parent.relative_to(ENGINE) for path in ENGINE.glob("socsweep/*/**/*.py")}
    assert {folder.parts[1] for folder in folders} == set(MAY_IMPORT)
    packaging = (ROOT / "pyproject.toml").read_text()
    assert [folder for folder in folders if f'"{".".join(folder.parts)}"' not in packaging] == []


def test_no_folder_has_over_a_dozen_modules():
    folders = {path.parent for path in ENGINE.rglob("*.py")}
    assert [one for one in folders if len(list(one.glob("[a-z]*.py"))) > 12] == []


@pytest.mark.parametrize("layer", MAY_IMPORT)
def test_imports_run_one_way(layer):
    layers = {name.split(".")[1] for name in imports(layer) if name.startswith("socsweep.")}
    assert layers & set(MAY_IMPORT) <= MAY_IMPORT[layer] | {layer}


def test_no_modules_import_each_other_in_a_circle():
    modules = {
        ".".join(path.relative_to(ENGINE).with_suffix("").parts): set(imported(path))
        for path in ENGINE.rglob("*.py")
    }
    order = list(graphlib.TopologicalSorter(modules).static_order())
    assert order.index("socsweep.sweep.backends.cluster") < order.index(
        "socsweep.sweep.backends.compute"
    )


@pytest.mark.parametrize("layer", ["lanes", "estimators"])
def test_the_maths_knows_only_arrays(layer):
    assert not {"xarray", "hydra", "pandas", "dask"} & {
        name.split(".")[0] for name in imports(layer)
    }
