"""A mesh of 50,000 facets that shades itself, beside the six panels of its bus."""

import sys

import numpy as np
import pytest
import trimesh

import polhode
from benchmarks.processes import POLHODE, finish
from benchmarks.test_startup import BARE_SCRIPT
from polhode_scenarios.execution.plan import load

EDGES = [0.1, 0.1, 0.34]
TUMBLE, SPIN = [2.0, 8.0, 3.0], [1.0, 200.0, 2.0]
RUNS = {  # each takes at least a tenth of a second
    "direct, one case": {"method": "direct", "rate_deg_s": TUMBLE, "duration_days": 4},
    "direct, 16 cases": {
        "method": "direct",
        "rate_deg_s": np.outer(np.linspace(1, 1.1, 16), TUMBLE),
        "duration_days": 1,
    },
    "direct, a stiff slug": {"method": "direct", "rate_deg_s": TUMBLE, "duration_days": 1},
    "split": {"rate_deg_s": TUMBLE, "duration_days": 30},
    "averaged": {"rate_deg_s": SPIN, "duration_days": 60},
}


@pytest.fixture(scope="module")
def mesh(tmp_path_factory, quick):
    """A bus with two wings, a tank and a ring antenna, in millimetres."""
    bus, wing = trimesh.creation.box(EDGES), trimesh.creation.box([0.3, 0.1, 0.002])
    parts = [bus, *(wing.copy().apply_translation([x, 0, 0.168]) for x in (-0.2, 0.2))]
    for _ in range(0 if quick else 4):
        parts = [part.subdivide() for part in parts]
    if not quick:
        parts.append(trimesh.creation.icosphere(5, 0.04).apply_translation([0, 0.06, -0.1]))
        parts.append(trimesh.creation.torus(0.07, 0.01, 160, 64).apply_translation([0, 0, -0.2]))
    whole = trimesh.util.concatenate(parts).apply_scale(1000)
    assert quick or len(whole.faces) >= 50_000
    whole.export(path := tmp_path_factory.mktemp("mesh") / "craft.stl")
    return path


@pytest.mark.parametrize("light", ["air", "air and light"])
@pytest.mark.parametrize("name", RUNS)
def test_a_mesh_against_six_panels(bench, quick, mesh, name, light):
    if quick and (name != "direct, one case" or light == "air"):
        pytest.skip("each would compile its own kernels")
    scenario, keys = load("cubesat-3u").scenario, RUNS[name]
    torques = ["aerodynamic", "solar-pressure"][: 1 + (light != "air")]
    settings = polhode.Propagation(
        **keys | ({"duration_days": 0.01} if quick else {}), torques=torques
    )
    damper = {"inertia_kg_m2": 1e-4, "viscosity_n_m_s": 1.0} if "stiff" in name else None
    air = polhode.ExponentialAtmosphere(density_kg_m3=2e-12, altitude_km=450, scale_height_km=60)
    seconds = []
    for surface in {"mesh": mesh, "mesh_unit": "mm"}, {"box_m": EDGES}:
        craft = scenario.spacecraft.replace(surface=surface, damper=damper)
        seconds.append(
            bench.time(
                lambda c=craft: polhode.propagate(c, settings, scenario.orbit, air), rounds=3
            )
        )
        found = polhode.propagate(craft, settings, scenario.orbit, air)
        if not quick and name in ("split", "averaged"):
            assert (found.averaged_fraction[-1] > 0.9) == (name == "averaged")
    bench.figure(
        f"50,000 facets over six panels, {name}, {light}", seconds[0] / seconds[1], at_most=2
    )


def test_making_the_tables(bench, quick, mesh, tmp_path):
    """A whole run that must make them, with its kernels compiled already."""
    (tmp_path / "bare.py").write_text(BARE_SCRIPT)
    bare_s = min(finish(sys.executable, tmp_path / "bare.py")[0] for _ in range(1 if quick else 4))
    scenario = f"""
        extends = "cubesat-3u"
        unset = ["spacecraft.surface"]
        spacecraft.surface = {{ mesh = "{mesh}", mesh_unit = "mm" }}
        propagate.duration_days = 0.01
    """
    (tmp_path / "mesh.toml").write_text(scenario)
    command = *POLHODE, "run", tmp_path / "mesh.toml", "-o", tmp_path / "mesh.h5", "--overwrite"
    finish(*command)
    if not quick:  # another header makes it another file
        mesh.write_bytes(np.random.default_rng().bytes(16).hex().encode() + mesh.read_bytes()[32:])
    first_s, memory = finish(*command)
    bench.figure("tables of 50,000 facets: runs of the bare script", first_s / bare_s, at_most=30)
    bench.figure("tables of 50,000 facets", first_s, "s")
    bench.figure("tables of 50,000 facets: memory", memory / 1e6, "MB")


TABLES = """
import sys, polhode
from polhode.shape.tables import shape_of
for path in sys.argv[1:]:
    shape_of(polhode.Surface(mesh=path, mesh_unit="mm", shadowing=True)).splines()
"""


def test_the_tables_of_two_meshes(bench, quick, release, mesh, tmp_path):
    """A bus with a wing, and the fine mesh. Each process makes the tables, with warm kernels."""
    wing = trimesh.creation.box([300, 100, 2]).apply_translation([200, 0, 168])
    (trimesh.creation.box(1000 * np.array(EDGES)) + wing).export(coarse := tmp_path / "wing.stl")
    trimesh.creation.box().export(warming := tmp_path / "box.stl")

    def seconds(cpu_s, cache):
        cpu_s("-c", TABLES, warming, POLHODE_CACHE_DIR=cache)
        return cpu_s("-c", TABLES, coarse, mesh, POLHODE_CACHE_DIR=cache)

    ours_s = seconds(release.ours_cpu_s, tmp_path / "ours")
    bench.figure("tables of two meshes", ours_s, "s")
    if not quick:
        ratio = ours_s / seconds(release.cpu_s, tmp_path / "released")
        bench.figure("tables of two meshes, over the release", ratio, at_most=1 / 3)


@pytest.mark.parametrize("name", ["direct, one case", "split", "averaged"])
def test_a_thousand_panels_against_a_mesh_of_them(bench, quick, tmp_path, name):
    """Each panel has its own coefficients. The mesh's tables are made beforehand."""
    if quick and name != "direct, one case":
        pytest.skip("each would compile its own kernels")
    body = trimesh.creation.torus(0.07, 0.04, 25, 20)
    body.export(path := tmp_path / "ring.stl")
    facets = zip(body.area_faces, body.face_normals, body.triangles_center, strict=True)
    panels = [
        {"area_m2": area, "normal": normal, "position_m": centre, "sigma_t": 1 - number * 1e-5}
        for number, (area, normal, centre) in enumerate(facets)
    ]
    scenario = load("cubesat-3u").scenario
    keys = RUNS[name] | ({"duration_days": 0.01} if quick else {})
    settings = polhode.Propagation(**keys, torques=["aerodynamic", "solar-pressure"])
    air = polhode.ExponentialAtmosphere(density_kg_m3=2e-12, altitude_km=450, scale_height_km=60)
    seconds = []
    for surface in {"panels": panels}, {"mesh": path, "mesh_unit": "m", "shadowing": False}:
        craft = scenario.spacecraft.replace(surface=surface, damper=None)
        seconds.append(
            bench.time(
                lambda c=craft: polhode.propagate(c, settings, scenario.orbit, air), rounds=3
            )
        )
    bench.figure(f"1,000 panels over a mesh of them, {name}", seconds[0] / seconds[1], at_most=1.5)
