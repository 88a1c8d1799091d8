"""The local ensemble transform Kalman filter, for any gridded ensemble."""

from da_letkf.errors import InputError
from da_letkf.settings import Localisation, Relaxation, Settings

__all__ = ["InputError", "Localisation", "Relaxation", "Settings"]
