"""Which row holds each parameter of a case. The bindings pack them and the kernels read them."""

from polhode_engine.algebra.block import Fields

_body = Fields()
INERTIA = _body.add(3)  # principal moments I, slug included
SLUG = _body.add()  # J; 0 without a damper
VISCOSITY = _body.add()  # delta
RELAXATION = _body.add()  # delta / J
HAS_SLUG = _body.add()  # 1 or 0
INVERSE_SHELL = _body.add(3)  # 1 / (I - J)
GYROSCOPIC = _body.add(3)  # I2 - I3, and so on round
DENSITY_FACTOR = _body.add()  # on the tabulated density; the panels carry it already
RATE_GAIN = _body.add()  # 1/s: how fast a user's torque could damp or grow the nutation
TOLERANCE = _body.add()
AVERAGING_TOLERANCE = _body.add()
INVERSE_SPLIT = _body.add(3)  # 1 / (I - J + L), of the free motion between kicks
LOCKED_SLUG = _body.add()  # L, the share of J that turns with the body there
SPLIT_ANGLE = _body.add()  # the most that the body turns between kicks
STRICT_LIMITS = _body.add()  # 1 to average only small nutation, and only until that first fails
ROLL_IGNORED = _body.add()  # 1 if it may be averaged as `averaging.flat_spin` describes
CONE_AXIS = _body.add(3)  # inertial; a row stops where its momentum leaves this cone
CONE_CHORD = _body.add()  # that of its half angle; 0 without a cone
# A perturbed copy of a case has other values here, and so shows the error of the method.
COPY_NUMBER = _body.add()  # its number; 0 for the case itself
DEFERRED_COPIES = _body.add()  # how many of the next cases start at this one's hand-over
STEP_FACTOR = _body.add()  # multiplies the steps of averaging
TORQUE_FACTOR = _body.add()
INJECT_ERROR = _body.add()  # 1 to add what the method neglects, at its estimated size
AXES = _body.add(9)  # 3 x 3: each principal axis in the body frame
PANELS = _body.size  # then PANEL_ROWS for each panel, and the effectors' own

_panel = Fields()
NORMAL = _panel.add(3)  # n
SHEAR_ARM = _panel.add(3)  # sigma_t A r
PRESSURE_ARM = _panel.add(3)  # A r x n
REEMISSION = _panel.add()  # sigma_n S
REFLECTION = _panel.add()  # 2 - sigma_n - sigma_t
ARM = _panel.add(3)  # r, from the centre of mass
ABSORBING_AREA = _panel.add()  # A (1 - specular)
SPECULAR = _panel.add()
DIFFUSE = _panel.add()
LEAST_INFLOW = _panel.add()  # the n . u above which it is in the flow; see `effectors.kinks`
AREA_MOMENT = _panel.add()  # the size of both arms together
SHEAR = _panel.add()  # sigma_t
SCALED_EDGES = _panel.add(6)  # times sqrt(A / 12), so their squares sum to its second moment
PANEL_ROWS = _panel.size

# A tabulated surface takes the place of one panel, whose AREA_MOMENT is that of the whole.
CENTRE = PANELS + ARM  # of mass, in the body frame
AIR_GAIN = PANELS + REFLECTION  # on the density
AIR_SPLINE, LIGHT_SPLINE = PANELS + SPECULAR, PANELS + DIFFUSE  # their first rows
# With spin damping, three splines follow the air's: the torque for a rate about each axis.
# The greatest angular acceleration for a unit of pressure.
AIR_RESPONSE, LIGHT_RESPONSE = PANELS + NORMAL, PANELS + NORMAL + 1

# An error in the rate goes on turning the attitude, so it counts this many times more.
RATE_WEIGHT = 100.0
# Stands in for the size of the rate when a body is at rest; about a thousandth of an orbital rate.
RATE_FLOOR = 1e-6
