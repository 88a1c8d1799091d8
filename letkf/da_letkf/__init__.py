"""The local ensemble transform Kalman filter, for any gridded ensemble."""

from importlib import import_module
from typing import TYPE_CHECKING

from da_letkf.errors import InputError, NoFieldError
from da_letkf.formats.dates import parse_date, parse_time_units
from da_letkf.formats.durations import parse_duration
from da_letkf.functions import load_function, load_object
from da_letkf.settings import Localisation, Relaxation, Settings

__all__ = [
    "NETCDF_LOCK",
    "Analysis",
    "InputError",
    "Localisation",
    "Members",
    "NoFieldError",
    "Preview",
    "Relaxation",
    "Settings",
    "Summary",
    "analyse",
    "analyse_files",
    "compare",
    "compile_kernels",
    "decode_text",
    "interpolate",
    "load_function",
    "load_object",
    "memory_limit",
    "netcdf_path",
    "parse_date",
    "parse_duration",
    "parse_time_units",
    "preview_files",
    "read_observations",
]

# Reading a config needs only `Settings`, so numba, pandas and xarray wait for their first use.
_NAMES = {
    "analysis": "Analysis analyse compare compile_kernels interpolate",
    "file_analysis": "Preview Summary analyse_files preview_files",
    "formats.netcdf": "NETCDF_LOCK netcdf_path",
    "formats.text": "decode_text",
    "members.files": "Members",
    "observations.reading": "read_observations",
    "resources": "memory_limit",
}
_MODULES = {name: module for module, names in _NAMES.items() for name in names.split()}

if TYPE_CHECKING:
    from da_letkf.analysis import Analysis, analyse, compare, compile_kernels, interpolate
    from da_letkf.file_analysis import Preview, Summary, analyse_files, preview_files
    from da_letkf.formats.netcdf import NETCDF_LOCK, netcdf_path
    from da_letkf.formats.text import decode_text
    from da_letkf.members.files import Members
    from da_letkf.observations.reading import read_observations
    from da_letkf.resources import memory_limit
else:

    def __getattr__(name: str) -> object:
        if name == "__version__":
            return import_module("importlib.metadata").version("da-cycler")
        if name not in _MODULES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)

    def __dir__() -> list[str]:
        return __all__
