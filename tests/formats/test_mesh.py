"""Meshes as CAD tools export them."""

import gzip

import numpy as np
import pytest
import trimesh

from polhode import InputError, Surface, formats
from polhode.core.warn import warnings_to
from polhode.formats.meshes.mesh import read_mesh
from polhode.shape.facets import SurfacePart, surface_parts
from polhode.shape.repair import NO_SIDE, area_vectors, repaired
from polhode.shape.tables import shape_of
from polhode_scenarios import run
from tests.scenarios.helpers import loopback_client

BOX = trimesh.creation.box([1, 2, 3])
SHIFT = trimesh.transformations.translation_matrix([5, 0, 0])


def two_parts():
    scene = trimesh.Scene()
    scene.add_geometry(BOX, node_name="bus", geom_name="bus")
    scene.add_geometry(BOX, node_name="Wing 1", geom_name="Wing 1", transform=SHIFT)
    return scene


def export(folder, kind):
    path = folder / f"craft.{kind.partition('_')[0]}"
    if kind == "gltf":
        for name, content in trimesh.exchange.gltf.export_gltf(two_parts()).items():
            (path if name.endswith("gltf") else folder / name).write_bytes(content)
    elif kind == "stl_ascii":
        solids = {"bus": BOX, "Wing 1": BOX.copy().apply_transform(SHIFT)}
        texts = (
            trimesh.exchange.stl.export_stl_ascii(mesh).partition("\n")[2]
            for mesh in solids.values()
        )
        path.write_text("".join(f"solid {n}\n{t}\n" for n, t in zip(solids, texts, strict=True)))
    elif kind == "ply_ascii":
        two_parts().to_mesh().export(path, encoding="ascii")
    else:
        two_parts().export(path)
    return path


@pytest.mark.parametrize("kind", ["stl", "stl_ascii", "obj", "ply", "ply_ascii", "glb", "gltf"])
def test_every_format(tmp_path, kind):
    path = export(tmp_path, kind)
    corners = np.concatenate([part.corners for part in read_mesh(path)])
    assert len(corners) == 24 and corners.max(axis=(0, 1)) == pytest.approx([5.5, 1, 1.5])
    assert formats.inspect(path).details["facets"] == "24"
    if kind in ("stl_ascii", "obj", "glb", "gltf"):
        surface = Surface(mesh=path, mesh_unit="cm", materials={"wing*": {"specular": 1}})
        bus, wing = surface_parts(surface)
        assert (bus.front, wing.front) == (0, 1) and wing.corners[..., 0].min() == pytest.approx(
            0.045
        )
        with pytest.raises(InputError, match="no part of the mesh; did you mean bus"):
            list(surface_parts(surface.replace(materials={"buss": {"specular": 1}})))
    content = path.read_bytes()
    if kind != "obj":  # which has no end
        path.write_bytes(content[: len(content) * 9 // 10])
        with pytest.raises(InputError, match=r"damaged|cut short|not valid"):
            read_mesh(path)


def test_binary_stl_that_starts_with_solid_and_packed_text(tmp_path):
    path = export(tmp_path, "stl")
    path.write_bytes(b"solid facet normal " + path.read_bytes()[19:])
    assert len(read_mesh(path)[0].corners) == 24
    text = "v 0 0 0\r\nv 1 0 0\r\nv 1 1 0\r\nv 0 1 0\r\ng lid\r\nusemtl gold\r\n"
    text += "  f 1//1 2//1 3//1 4//1\r\nvn 0 0 1"
    (path := tmp_path / "a.obj.gz").write_bytes(gzip.compress(text.encode("utf-16")))
    (part,) = read_mesh(path)
    assert part.names == ("lid", "gold") and area_vectors(part.corners).sum(axis=0).tolist() == [
        0,
        0,
        1,
    ]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"ISO-10303-21;\nHEADER;", "is a STEP model"),
        (b"", "is no mesh"),
        (b"v 0 0 0\nv 1 0 0\n", "no triangles"),
        (
            bytes(80) + (600_000).to_bytes(4, "little") + bytes(30_000_000),
            "over the limit of 500,000",
        ),
    ],
    ids=["STEP", "empty", "points", "huge"],
)
def test_what_is_no_usable_mesh_is_refused(tmp_path, content, cause):
    (path := tmp_path / "a.stl").write_bytes(content)
    with pytest.raises(InputError, match=cause):
        read_mesh(path)


def spoiled():
    corners = np.array(BOX.triangles)
    corners[[0, 3, 4]] = corners[[0, 3, 4], ::-1]
    return np.concatenate([corners, corners[:2], np.zeros((1, 3, 3)), np.full((1, 3, 3), np.nan)])


def test_repairs():
    sound = repaired([SurfacePart(spoiled(), 0, 0)])
    assert sound.repairs == {"degenerate": 2, "repeated": 2, "flipped": 3, "open": 0}
    assert ((area_vectors(sound.corners) * sound.corners.mean(axis=1)).sum(axis=1) > 0).all()
    assert (sound.sides[:, 1] == NO_SIDE).all()


def test_an_open_spoiled_box_is_told_of_and_has_no_inside(tmp_path):
    fine = BOX.subdivide().subdivide()
    corners = np.array(fine.triangles)[1:]
    corners[::3] = corners[::3, ::-1]
    trimesh.Trimesh(corners.reshape(-1, 3), np.arange(corners.size // 3).reshape(-1, 3)).export(
        tmp_path / "a.stl"
    )
    with warnings_to((heard := []).append):
        parts = shape_of(Surface(mesh=tmp_path / "a.stl", mesh_unit="m")).parts
    assert "3 edges are open" in heard[0] and len(heard) == 1
    assert np.linalg.norm(parts[0, 0, :3], axis=0).max() == pytest.approx(7.0, rel=0.02)


def test_a_mesh_needs_its_unit():
    with pytest.raises(InputError, match="mesh_unit: is required"):
        Surface(mesh="a.stl")


@pytest.mark.slow
def test_dask_workers_get_the_mesh_without_the_disk(tmp_path, monkeypatch):

    from polhode_scenarios.execution import cluster
    from polhode_scenarios.scenario.inputs import InputFile

    path, send = export(tmp_path, "gltf"), cluster.self_contained
    surface = {"mesh": str(path), "mesh_unit": "in", "shadowing": True}
    changes = {f"spacecraft.surface.{key}": value for key, value in surface.items()}
    changes |= {"propagate.duration_days": 0.01, "sweep.grid.spacecraft.surface.sigma_t": [0.5, 1]}
    here = run("cubesat-3u", tmp_path / "a.h5", overrides=changes)

    def send_and_remove(file):
        content = send(file)
        for buffer in tmp_path.glob("*.bin"):
            buffer.unlink()
        return content

    monkeypatch.setattr(cluster, "self_contained", send_and_remove)
    monkeypatch.setattr(InputFile, "require_unchanged", lambda _: None)  # or the client would stop
    with loopback_client(processes=True) as client:
        there = run("cubesat-3u", tmp_path / "b.h5", overrides=changes, client=client)
    np.testing.assert_array_equal(here["rate_deg_s"], there["rate_deg_s"])
