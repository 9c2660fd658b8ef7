import ast

import pytest

from support import ROOT

MAY_IMPORT = {
    "kernels": set(),
    "cell": set(),
    "sweep": {"cell", "kernels"},
    "analysis": {"sweep"},
    "cli": {"analysis", "sweep", "cell"},
}


def imports(layer):
    for path in (ROOT / "engine/socsweep" / layer).glob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom):
                yield node.module
            elif isinstance(node, ast.Import):
                yield from (alias.name for alias in node.names)


@pytest.mark.parametrize("layer", MAY_IMPORT)
def test_imports_run_one_way(layer):
    layers = {module.split(".")[1] for module in imports(layer) if module.startswith("socsweep.")}
    assert layers & set(MAY_IMPORT) <= MAY_IMPORT[layer] | {layer}


def test_kernels_know_only_arrays():
    assert not {module.split(".")[0] for module in imports("kernels")} & {
        "xarray",
        "hydra",
        "pandas",
        "dask",
    }
