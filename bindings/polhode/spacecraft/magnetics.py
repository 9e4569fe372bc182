"""What the geomagnetic field acts on."""

from polhode._model import Model
from polhode._quantity import Matrix3, Vector3


class Magnetics(Model):
    """Permanent and induced magnetic moments, in body axes."""

    dipole_a_m2: Vector3 | None = None
    """Residual dipole, for the `residual-dipole` torque."""
    eddy_tensor_s_m4: Matrix3 | None = None
    """M in the induced moment M (w x B), in siemens m^4, for the `eddy-current` torque."""
