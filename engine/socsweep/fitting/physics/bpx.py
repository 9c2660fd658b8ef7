"""What a BPX file states, and how much of it a test can use."""

import json
from pathlib import Path
from typing import Any, NamedTuple

from socsweep.errors import SocsweepError, warn

_ELECTRODES = ("Negative electrode", "Positive electrode")
_BRANCHES = ("OCP (lithiation) [V]", "OCP (delithiation) [V]")
_DECAY = "OCP hysteresis decay constant"
_THERMAL = ("Density [kg.m-3]", "Specific heat capacity [J.K-1.kg-1]")
_ROOM_K = 298.15
# The standard lets a file omit these, and PyBaMM asks for them. An isothermal test uses neither.
_UNUSED = {"External surface area [m2]": 1.0, "Volume [m3]": 1.0}
# The single particle model (SPM) has no electrolyte. PyBaMM asks for one, and then ignores it.
_PORES = {"Porosity": 0.3, "Transport efficiency": 0.2}
_ELECTROLYTE = {
    "Cation transference number": 0.3,
    "Conductivity [S.m-1]": 1.0,
    "Diffusivity [m2.s-1]": 3e-10,
}


class Bpx(NamedTuple):
    content: dict[str, Any]  # with all that PyBaMM asks for
    model: str  # its name in PyBaMM
    options: dict[str, Any]  # of that model


def _loaded(path: Path) -> dict[str, Any]:
    text = path.read_text("utf-8-sig")
    if path.suffix.lower() in (".yml", ".yaml"):
        import yaml

        content = yaml.safe_load(text)
    else:
        content = json.loads(text)
    if not isinstance(content, dict) or not {"Header", "Parameterisation"} <= set(content):
        raise SocsweepError("it is no BPX file, as it lacks a Header or a Parameterisation.")
    return content


def _single_material(name: str, electrode: dict[str, Any]) -> dict[str, Any]:
    materials = list(electrode.pop("Particle", {}).values())
    if len(materials) > 1:
        raise SocsweepError(
            f"its {name.lower()} is blended from {len(materials)} materials, and only electrodes "
            "of one are tested. Simulate it in PyBaMM yourself, and fit those logs."
        )
    return electrode | (materials[0] if materials else {})


def _hysteresis(name: str, electrode: dict[str, Any], start: dict[str, Any]) -> str:
    """Return PyBaMM's model of an electrode's potential. A test starts after a full charge."""
    stated = [key for key in (*_BRANCHES, _DECAY) if key in electrode]
    start.pop(key := f"Initial hysteresis state: {name}", None)
    if set(stated) == {*_BRANCHES, _DECAY}:
        start[key] = 1 if name == "Positive electrode" else -1
        return "one-state hysteresis"
    if set(stated) == set(_BRANCHES):
        return "current sigmoid"
    if stated:
        warn(f"the hysteresis of the {name.lower()} is left out, as it lacks one of its branches")
    return "single"


def _warn_of_left_out(content: dict[str, Any]) -> None:
    parts, state = content["Parameterisation"], content.get("State") or {}
    thermal = [key for key in _THERMAL if key in parts["Cell"]]
    thermal += [key for key in state.get("Thermal environment") or {} if "Heat" in key]
    left_out = {
        "its degradation (LLI and LAM), so the cell is a new one": state.get("Degradation"),
        f"its {', '.join(thermal)}, as the tests keep one temperature": thermal,
        "its validation data, which is not compared with the cell": content.get("Validation"),
        "its initial state of charge, as the tests start from full": (
            (state.get("Initial conditions") or {}).get("Initial state-of-charge") not in (None, 1)
        ),
    }
    if own := [key for key in parts.get("User-defined") or {} if key != "description"]:
        warn(f"its user-defined {', '.join(own)} count only where PyBaMM's model has that name")
    for what in (what for what, is_stated in left_out.items() if is_stated):
        warn(f"left out {what}")


def _as_for_dfn(parts: dict[str, Any]) -> None:
    parts["Electrolyte"] = _ELECTROLYTE
    parts["Separator"] = {"Thickness [m]": 2e-5, **_PORES}
    for name in _ELECTRODES:
        parts[name] |= {"Conductivity [S.m-1]": 100.0, **_PORES}


def read_bpx(path: Path) -> Bpx:
    """Fill in what the standard leaves optional, and warn of all that the tests leave out."""
    content = _loaded(path)
    header, parts = content["Header"], content["Parameterisation"]
    if lacking := [name for name in ("Cell", *_ELECTRODES) if name not in parts]:
        raise SocsweepError(f"it is a partial set, with no {' and no '.join(lacking)}.")
    _warn_of_left_out(content)
    model = header.get("Model")
    if model == "Partial":
        model = "DFN" if {"Electrolyte", "Separator"} <= set(parts) else "SPM"
    is_legacy = str(header.get("BPX")).startswith("0")  # such a file has no State
    state = content.pop("State", None) or {}
    start = dict(state.get("Initial conditions") or {})
    start.pop("Initial state-of-charge", None)
    potentials = []
    for name in _ELECTRODES:
        parts[name] = _single_material(name, parts[name])
        parts[name].setdefault("Entropic change coefficient [V.K-1]", 0)
        potentials.append(_hysteresis(name, parts[name], start))
    if "Reference temperature [K]" not in parts["Cell"]:
        warn("it has no reference temperature, so its values are taken to be for 25 °C")
    parts["Cell"] = {"Reference temperature [K]": _ROOM_K, **_UNUSED, **parts["Cell"]}
    if model == "SPM":
        _as_for_dfn(parts)
    if not is_legacy:
        content["State"] = {"Initial conditions": start}
    header["Model"] = "DFN" if model in ("SPM", "SPMe") else model
    return Bpx(content, model, {"open-circuit potential": tuple(potentials)})
