"""Studies on disk: NetCDF to keep, CSV to share."""

import math
from io import BytesIO
from pathlib import Path
from typing import TYPE_CHECKING

from mmwfilter import _checks as check
from mmwfilter.errors import FormatError
from mmwfilter.io.files import blame, read_bytes, replacing
from mmwfilter.io.writing import write_table

if TYPE_CHECKING:
    from xarray import Dataset

FORMAT_VERSION = 1

_SUFFIXES = {"rad": "_rad", "rad^2": "_rad2"}


def save_study(study: "Dataset", path: str | Path) -> None:
    """Write a study with its parameters, seed and format version.

    Parameters
    ----------
    study : xarray.Dataset
        From `monte_carlo` or `sweep`; or from `compare_trackers`, `track`,
        `estimate` or `replay`.
    path : str or path
        ``.nc`` gives NetCDF, which `load_study` reads back whole. ``.csv`` gives a tidy table
        with one row for each combination of the dimensions, such as filter and step. The file is
        replaced only once complete.
    """
    import xarray

    suffix = Path(path).suffix.lower()
    study = study.to_dataset() if isinstance(study, xarray.DataArray) else study
    if suffix == ".nc":
        with replacing(path) as temporary:
            study.assign_attrs(format_version=FORMAT_VERSION).to_netcdf(temporary, engine="scipy")
    elif suffix == ".csv":
        check.fits("a table of this study", math.prod(study.sizes.values()) * len(study.variables))
        for name, variable in study.items():  # one that is of one scheme is blank for the others
            if "scheme" in variable.attrs and "scheme" in study.coords:
                study = study.assign(
                    {name: variable.where(study.scheme == variable.attrs["scheme"])}
                )
        rows = study if study.dims else study.expand_dims("_")  # every dimension was selected
        frame = rows.to_dataframe().reset_index(drop=not study.dims)
        units = {name: _SUFFIXES.get(study[name].attrs.get("units", ""), "") for name in frame}
        write_table(path, {name + unit: frame[name].to_numpy() for name, unit in units.items()})
    else:
        raise ValueError(f"cannot tell the format of {path}; end the name with .nc or .csv")


def load_study(path: str | Path) -> "Dataset":
    """Read a NetCDF file that `save_study` wrote, and return its ``xarray.Dataset``."""
    import xarray

    file = Path(path)
    data = read_bytes(file)
    if not data.startswith(b"CDF"):
        raise FormatError(f"{file}: not a NetCDF file as save_study writes it")
    with blame(file, "NetCDF"):
        study = xarray.load_dataset(BytesIO(data), engine="scipy")
        version = int(study.attrs.get("format_version", 0))
    if version > FORMAT_VERSION:
        raise FormatError(f"{file}: format version {version} needs a newer mmwfilter")
    if version < 1:
        raise FormatError(f"{file}: this NetCDF file is not an mmwfilter study")
    return study
