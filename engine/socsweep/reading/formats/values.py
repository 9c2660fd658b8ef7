"""Numbers as people and testers write them."""

import re
from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd
from pandas.api import types

from socsweep.errors import SocsweepError

_GROUPED = r"[-+]?[1-9]\d{{0,2}}(?:\{mark}\d{{3}})+"
_NO_VALUE = ("", "-", "--", "na", "n/a", "#n/a", "nan", "null", "none", "unknown", "unavailable")
_ENDING = r"\s*°?\s*([A-Za-zµμ%]+)$"  # a unit


class DecimalMarkError(SocsweepError):
    """The numbers do not show which mark is the decimal one."""


def decimal_mark(cells: Iterable[str], likely: str | None) -> str:
    """Return the decimal mark of a sample of cells. A number like 1,234 is no evidence."""
    votes = {".": 0, ",": 0}
    doubtful = {}
    for cell in cells:
        number = re.sub(_ENDING, "", cell)
        found = re.fullmatch(r"[-+−]?[\d.,\s']*([.,])\d+(?:[eE][-+]?\d+)?", number)
        if found and re.fullmatch(_GROUPED.format(mark=found[1]), number):
            doubtful[found[1]] = cell
        elif found and cell.count(found[1]) == 1:
            votes[found[1]] += 1
    if any(votes.values()):
        return max(votes, key=votes.__getitem__)
    if "," in doubtful and likely is None:
        raise DecimalMarkError(
            f"the comma in {doubtful[',']!r} may mark decimals or thousands. Set the option "
            "`decimal`."
        )
    return "," if "," in doubtful else "."


def as_text(cells: pd.Series) -> pd.Series:
    return cells.astype("string").str.strip(" \t\xa0\u200b\ufeff'\"=")


def is_filled(cells: pd.Series) -> np.ndarray:
    """Tell which cells hold something, readable or not."""
    if types.is_numeric_dtype(cells):
        return cells.notna().to_numpy()
    return (cells.notna() & ~as_text(cells).str.lower().isin(_NO_VALUE)).to_numpy(bool)


def _finite(values: np.ndarray) -> np.ndarray:
    floats = np.array(values, float)
    floats[np.isinf(floats)] = np.nan
    return floats


def units_in(cells: pd.Series) -> pd.Series:
    """Return the unit that each cell ends in, in lower case."""
    units = as_text(cells).str.extract(rf"\d{_ENDING}", expand=False)
    return units.str.lower().str.replace("[µμ]", "u", regex=True)


def numbers(cells: pd.Series, decimal: str, scale: float, units: Mapping[str, float]) -> np.ndarray:
    """Return new floats times `scale`, with NaN for a cell that is empty or no number.

    A cell that ends in one of `units` is scaled by that instead.
    """
    if types.is_numeric_dtype(cells) and not types.is_complex_dtype(cells):
        is_nullable = types.is_extension_array_dtype(cells)
        floats = _finite(
            cells.to_numpy(float, na_value=np.nan) if is_nullable else cells.to_numpy()
        )
        return np.multiply(floats, scale, out=floats)
    text = as_text(cells).str.normalize("NFKC").str.replace("−", "-")
    scales = np.full(len(text), float(scale))
    has_unit = np.array(text.str.contains(r"\D$").fillna(False), bool)
    stated = units_in(text[has_unit]).map(dict(units), na_action="ignore").astype(float)
    scales[has_unit] = stated.fillna(scale)
    has_unit[has_unit.copy()] = stated.notna()
    text[has_unit] = text[has_unit].str.replace(_ENDING, "", regex=True).array
    other = "," if decimal == "." else "."
    grouped = text.str.fullmatch(rf"[-+]?[1-9]\d{{0,2}}(?:[{other} ']\d{{3}})+(?:\{decimal}\d*)?")
    plain = text.mask(grouped.fillna(False), text.str.replace(f"[{other} ']", "", regex=True))
    if decimal == ",":
        plain = plain.mask(plain.str.contains(".", regex=False).fillna(False)).str.replace(",", ".")
    parsed = pd.to_numeric(plain, errors="coerce").to_numpy(float, na_value=np.nan)
    if cells.dtype == object:  # cells that were numbers already have no decimal mark to read
        ready = cells.map(type).isin((float, int, np.float64)).to_numpy()
        parsed = np.where(ready, cells.where(ready).to_numpy(float, na_value=np.nan), parsed)
    return _finite(parsed * scales)
