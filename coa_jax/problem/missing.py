"""Missing values in NumPy's and pandas' forms. Workers import this module, so it must not import JAX."""

import sys
from typing import Any

import numpy as np


def as_nan(value: Any) -> Any:
    """`value` with NaN for whatever is masked or `pandas.NA`. With nothing missing it is left as it is."""
    if isinstance(value, np.ma.MaskedArray):
        # NumPy's own conversion drops the mask, and reveals whatever lies under it.
        if value.dtype.kind in "biuf" and np.ma.is_masked(value):
            return np.where(np.ma.getmaskarray(value), np.nan, value.data)
        return value.data
    if isinstance(value, list | tuple):
        filled = [as_nan(item) for item in value]
        return value if all(new is old for new, old in zip(filled, value, strict=True)) else filled
    if isinstance(value, np.ndarray):
        if value.dtype == object and (filled := as_nan(items := value.tolist())) is not items:
            return filled
    elif pandas := sys.modules.get("pandas"):
        if value is pandas.NA:
            return np.nan
        if isinstance(value, pandas.Series | pandas.DataFrame | pandas.api.extensions.ExtensionArray):
            array = value.to_numpy()
            return as_nan(array.tolist()) if array.dtype == object else array
    return value
