"""The booms' segments as the air and the light meet them: their area, and the kernels' rows."""

from collections.abc import Iterator, Sequence

import numpy as np

from polhode.attitude.multibody import boom_outputs
from polhode.core.errors import InputError
from polhode.core.geometry import across, norm, times
from polhode.core.quantity import Floats, floats, per_case
from polhode.spacecraft import Cylinder, Spacecraft, Sphere, Wire
from polhode.spacecraft.booms import Segment, design_length, root_inertia, segment_length
from polhode_engine.attitude import progress
from polhode_engine.attitude.bodies import rows as body_rows
from polhode_engine.attitude.effectors import booms as layout


def require_diameters(spacecraft: Spacecraft, purpose: str) -> None:
    """Refuse a wire of unknown width: its mass does not tell, as a cable is far from solid."""
    for boom in spacecraft.booms.values():
        for index, segment in enumerate(spacecraft.boom_designs[boom.design]):
            if isinstance(segment, Wire) and segment.diameter_m is None:
                problem = (
                    f"is required for {purpose}: give the wire's outer diameter, or 0 for none"
                )
                key = f"spacecraft.boom_designs.{boom.design}[{index}].diameter_m"
                raise InputError(problem, key)


def _diameter(segment: Segment) -> Floats:
    if isinstance(segment, Cylinder):
        return 2 * floats(segment.radius_m)
    return floats(0.0 if segment.diameter_m is None else segment.diameter_m)


def _standing_out(
    design: Sequence[Segment], stowed: Floats, length: Floats
) -> Iterator[tuple[Floats, Floats]]:
    """How far from the root each segment begins and ends."""
    start = -stowed
    for segment in design:
        end = start + segment_length(segment)
        yield np.clip(start, 0.0, length), np.clip(end, 0.0, length)
        start = end


def mean_boom_area_m2(spacecraft: Spacecraft) -> Floats:
    """The area that meets the flow, averaged over all directions: a quarter of the surface."""
    area = floats(0.0)
    for boom in spacecraft.booms.values():
        design = spacecraft.boom_designs[boom.design]
        ends = _standing_out(design, *boom.extent(design))
        for segment, (inner, outer) in zip(design, ends, strict=True):
            area = area + np.pi / 4 * _diameter(segment) * (outer - inner)
    return area


def swing_per_pressure(spacecraft: Spacecraft) -> Floats:
    """The greatest angular acceleration about its root that a pascal gives a whole boom."""
    greatest = floats(0.0)
    for design in (spacecraft.boom_designs[boom.design] for boom in spacecraft.booms.values()):
        ends = _standing_out(design, floats(0.0), design_length(design))
        area_moment = sum(
            _diameter(segment) * (outer**2 - inner**2) / 2
            for segment, (inner, outer) in zip(design, ends, strict=True)
        )
        greatest = np.maximum(greatest, area_moment / root_inertia(design))
    return greatest


def boom_layout(spacecraft: Spacecraft) -> tuple[int, int]:
    """How many booms there are, and how many rows each takes."""
    most = max(len(spacecraft.boom_designs[boom.design]) for boom in spacecraft.booms.values())
    return len(spacecraft.booms), layout.SEGMENTS + most * layout.SEGMENT_ROWS


def _coefficients(spacecraft: Spacecraft, segment: Segment, medium: str, cases: int) -> Floats:
    """The k of `effectors.cylinders`. They integrate c, c n and c^2 n over the exposed side."""

    def own(name: str) -> Floats:
        return per_case(spacecraft.segment_coefficient(segment, name), cases)

    if medium == "air":
        absorbed, reemitted = own("sigma_t"), own("sigma_n") * own("exit_ratio")
        reflected = 2 - own("sigma_n") - own("sigma_t")
    else:
        absorbed, reemitted = 1 - own("specular"), 2 / 3 * own("diffuse")
        reflected = 2 * own("specular")
    k = np.zeros((cases, 4))
    if isinstance(segment, Sphere):  # whose surface is spread evenly along its diameter
        k[:, 3] = np.pi / 4 * (absorbed + 2 / 3 * reemitted + reflected / 2)
    else:
        k[:, :3] = np.column_stack([absorbed, np.pi / 4 * reemitted, 2 / 3 * reflected])
    return k * per_case(_diameter(segment), cases)[:, None]


def pack_booms(
    rows: Floats,
    spacecraft: Spacecraft,
    state: Floats | None,
    density_factor: Floats,
    cm: Floats,
    axes: Floats,
) -> None:
    """Fill the first `rows`, along these axes. `state` is given for booms that may swing."""
    cases, (count, size) = len(rows), boom_layout(spacecraft)
    for number, boom in enumerate(spacecraft.booms.values()):
        own, design = rows[:, number * size :], spacecraft.boom_designs[boom.design]
        stowed, length = (per_case(each, cases) for each in boom.extent(design))
        if state is not None:
            now = boom_outputs(state[:, progress.COLUMNS :], count)[:, number]
            stowed = now[:, body_rows.OUTPUT_STOWED]
            length = now[:, body_rows.OUTPUT_REMAINING] - stowed
            length = np.where(state[:, progress.SWINGING] > 0.0, 0.0, length)
        root = times(axes, floats(boom.attach_m) - cm)
        # In equilibrium it points away from the major axis, which is the first.
        outward = across(root, np.eye(3)[0])
        own[:, layout.ROOT : layout.ROOT + 3] = root
        direction = outward / np.maximum(norm(outward), 1e-300)[:, None]
        own[:, layout.DIRECTION : layout.DIRECTION + 3] = direction
        for index, (inner, outer) in enumerate(_standing_out(design, stowed, length)):
            segment_rows = own[:, layout.SEGMENTS + index * layout.SEGMENT_ROWS :]
            segment_rows[:, layout.LENGTH] = segment_length(design[index])
            integrals = np.column_stack([(outer**n - inner**n) / n for n in (1, 2, 3)])
            for medium, first in layout.COEFFICIENTS.items():
                k = _coefficients(spacecraft, design[index], medium, cases)
                if medium == "air":
                    k *= density_factor.reshape(-1, 1)
                    arm = norm(root) + outer
                    own[:, layout.AREA_MOMENT] += k.sum(axis=1) * integrals[:, 0] * arm
                segment_rows[:, first : first + 4] = k
                moments = (integrals[:, :, None] * k[:, None]).reshape(cases, 12)
                own[:, layout.MOMENTS[medium] : layout.MOMENTS[medium] + 12] += moments
