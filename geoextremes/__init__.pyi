# The public names. __init__.py reads this file, and loads each name on first use.

from . import diagnostics as diagnostics
from . import plot as plot
from ._errors import ConvergenceWarning as ConvergenceWarning
from ._errors import GeoExtremesWarning as GeoExtremesWarning
from ._errors import InputError as InputError
from .diagnostics.selection import select as select
from .fitting.durations.fit import fit_durations as fit_durations
from .fitting.fit import fit as fit
from .fitting.result import Fit as Fit
from .fitting.result import compare as compare
from .geo.area import Area as Area
from .geo.catchments import Catchments as Catchments
from .geo.cells import Cells as Cells
from .geo.grid import Grid as Grid
from .io.geotiff import write_geotiff as write_geotiff
from .io.hyetographs import write_hyetograph as write_hyetograph
from .io.netcdf import write_netcdf as write_netcdf
from .io.netcdf import write_zarr as write_zarr
from .io.points import write_points as write_points
from .io.sample import sample_path as sample_path
from .io.stations.read import read_stations as read_stations
from .model.downscaling import downscale as downscale
from .model.durations.model import DurationModel as DurationModel
from .model.loading import load as load
from .model.model import Model as Model
from .model.projection import future_return_level as future_return_level
from .processes.families import BrownResnick as BrownResnick
from .processes.families import ExtremalT as ExtremalT
from .processes.families import GeometricGaussian as GeometricGaussian
from .processes.families import Schlather as Schlather
from .processes.marma import Marma as Marma
from .processes.max_linear import MaxLinear as MaxLinear
from .processes.smith import DiscreteSmith as DiscreteSmith
from .processes.smith import Smith as Smith
from .sampling.areal.functionals import Functional as Functional
from .sampling.areal.functionals import Maximum as Maximum
from .sampling.areal.functionals import Mean as Mean
from .series.maxima import block_maxima as block_maxima

__version__: str
