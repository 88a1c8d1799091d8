"""A compressible model of a vertical slice, which blends with its pseudo-incompressible limit.

```python
case = CASES["bubble"]
model = case.model(nx=80, nz=40)
final = model.forecast(case.initial_state(model), case.end, regime="blended")
final.to_dataset(model.grid).to_netcdf("final.nc")
```
"""

from importlib.metadata import version

from da_model.atmosphere import Atmosphere
from da_model.cases import CASES, compile_kernels
from da_model.cases.case import Case, on_background
from da_model.errors import ModelError, StateError
from da_model.grid import Grid
from da_model.model import Model
from da_model.reading import read_state
from da_model.state import State
from da_model.variables import FIELDS

__all__ = [
    "CASES",
    "FIELDS",
    "Atmosphere",
    "Case",
    "Grid",
    "Model",
    "ModelError",
    "State",
    "StateError",
    "compile_kernels",
    "on_background",
    "read_state",
]

__version__ = version("da-cycler")
