"""Each feature of the mesh formats gives the right triangles, or a refusal that names it."""

import json
import zipfile

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from polhode import InputError, Surface, formats
from polhode.formats.meshes.mesh import read_mesh, self_contained
from polhode.shape.facets import surface_parts
from polhode.shape.repair import NO_SIDE, area_vectors, repaired
from polhode.shape.tables import _name
from polhode_scenarios.scenario.inputs import InputFile
from tests.formats.mesh_files import (
    mesh_xml,
    write_3mf,
    write_gltf,
    write_obj,
    write_ply,
    write_stl,
)

TRIANGLE = [[0, 0, 0], [1, 0, 0], [0, 1, 0]]
SQUARE = [[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0]]
ONE = [(TRIANGLE, [[0, 1, 2]])]
QUARTER_TURN = [0, 0, 0.5**0.5, 0.5**0.5]


def corners(path):
    return np.concatenate([part.corners for part in read_mesh(path)])


def meshes(**primitive):
    return [{"primitives": [{"attributes": {"POSITION": 0}} | primitive]}]


def random_prism(rng):
    """A prism on a concave outline: its vertices, its polygons, and the same as triangles."""
    n = rng.integers(6, 12)
    angle = 2 * np.pi * (np.arange(n) + rng.uniform(0, 0.5, n)) / n
    outline = rng.uniform(0.2, 1, (n, 1)) * np.column_stack([np.cos(angle), np.sin(angle)])
    flat = [*outline, [0, 0]]  # the centre sees every edge
    vertices = np.array([[*point, height] for height in (0, 0.4) for point in flat])
    vertices = Rotation.random(rng=rng).apply(vertices) + rng.normal(size=3)
    top, edges = n + 1, [(i, (i + 1) % n) for i in range(n)]
    polygons = [[i, j, top + j, top + i] for i, j in edges]
    triangles = [three for a, b, c, d in polygons for three in ([a, b, c], [a, c, d])]
    triangles += [three for i, j in edges for three in ([n, j, i], [top + n, top + i, top + j])]
    return vertices, [*polygons, list(range(n))[::-1], list(range(top, top + n))], triangles


def reordered(rng, vertices, faces):
    """Other numbers for the vertices, another order of faces, and other first corners."""
    number = rng.permutation(len(vertices))
    faces = [np.roll(number[faces[i]], rng.integers(9)) for i in rng.permutation(len(faces))]
    return vertices[np.argsort(number)], faces


def in_every_format(folder, seed):
    rng = np.random.default_rng(seed)
    prisms = [random_prism(rng) for _ in range(2)]

    def solids(which):
        return [reordered(rng, prisms[i][0], prisms[i][which]) for i in rng.permutation(2)]

    yield write_stl(folder / "a.stl", solids(2))
    yield write_obj(folder / "a.obj", solids(1))
    yield write_stl(folder / "b.stl", solids(2), binary=True)
    for encoding in "ascii", "binary_little_endian", "binary_big_endian":
        yield write_ply(folder / f"{encoding}.ply", solids(1), encoding)
    for name in "a.gltf", "a.glb":
        points = np.concatenate([vertices[np.ravel(faces)] for vertices, faces in solids(2)])
        yield write_gltf(folder / name, [np.float32(points)])
    objects = "".join(f'<object id="{i}">{mesh_xml(*s)}</object>' for i, s in enumerate(solids(2)))
    yield write_3mf(folder / "a.3mf", objects, '<item objectid="0"/><item objectid="1"/>')


@pytest.mark.parametrize("seed", range(10))
def test_the_torque_is_the_same_in_every_format_and_order(tmp_path, seed):
    """Newton's pressure on the repaired facets, from which the tables are made."""
    toward, torques = Rotation.random(20, rng=seed).apply([1.0, 0, 0]), []
    for path in in_every_format(tmp_path, seed):
        mesh = repaired(surface_parts(Surface(mesh=path, mesh_unit="m")))
        assert (mesh.sides[:, 1] == NO_SIDE).all() and not any(mesh.repairs.values())
        vectors = area_vectors(mesh.corners)
        cosines = np.maximum(toward @ vectors.T / np.linalg.norm(vectors, axis=1), 0)
        torques.append(cosines**2 @ np.cross(mesh.corners.mean(axis=1), vectors))
    assert np.ptp(torques, axis=0).max() < 1e-5 * np.abs(torques).max()


@pytest.mark.parametrize("share", [0.3, 0.6, 0.9, 0.98])
def test_a_file_that_is_cut_short_is_refused(tmp_path, share):
    for path in in_every_format(tmp_path, 0):
        if path.suffix != ".obj":  # which has no end
            content = path.read_bytes()
            path.write_bytes(content[: int(share * len(content)) - 30])
            with pytest.raises(InputError, match=r"damaged|cut short"):
                read_mesh(path)


def test_every_format_in_a_zip_archive(tmp_path):
    for path in list(in_every_format(tmp_path, 0))[:-1]:
        with zipfile.ZipFile(packed := tmp_path / "a.zip", "w", zipfile.ZIP_DEFLATED) as archive:
            archive.write(path, path.name)
        np.testing.assert_array_equal(corners(packed), corners(path))


@pytest.mark.parametrize("write", [write_obj, write_ply, write_stl])
def test_decimal_commas(tmp_path, write):
    path = write(tmp_path / "a", [(np.multiply(TRIANGLE, 1.125), [[0, 1, 2]])])
    text = path.read_text()
    path.write_text(text.replace(".", ","))
    assert corners(path).max() == 1.125
    path.write_text(text.replace("1.125", "1,125", 1))
    with pytest.raises(InputError, match="both decimal points and commas"):
        read_mesh(path)


def test_obj_with_comments_colours_and_continued_lines(tmp_path):
    text = "v 0 0 0 # a\nv 2 0 0 1 1 1\nv 0 2 \\\n0\nusemtl Material #2\nf 1/1 2/1 3/1 # b\nl 1 2"
    (path := tmp_path / "a.obj").write_text(text + 40_000 * "\n")
    (part,) = read_mesh(path)
    assert part.names == ("Material #2",) and (part.corners == np.multiply(TRIANGLE, 2)).all()


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("f 1 2 5", "not among its 4"),
        ("f 0 1 2", "not among its 4"),
        ("f -5 1 2", "not among its 4"),
        ("f 1 2", "line 5"),
        ("v 1 2", "line 5"),
        ("f 1 3 2 4", "crosses itself"),
        ("surf 0 1 0 1 1 2 3 4", "free-form"),
        ("v nan 0 0\nf 1 2 5", "not a finite number"),
    ],
)
def test_obj_that_is_refused(tmp_path, line, cause):
    path = write_obj(tmp_path / "a.obj", [(SQUARE, [])])
    path.write_text(f"{path.read_text()}\n{line}")
    with pytest.raises(InputError, match=cause):
        read_mesh(path)


INSTANCES = {"EXT_mesh_gpu_instancing": {"attributes": {"TRANSLATION": 1, "SCALE": 2}}}
SKINNED = {"POSITION": 0, "JOINTS_0": 1, "WEIGHTS_0": 2}
SCENES = {  # the arrays, the model, the area toward +Z, and the greatest x and y
    "fan": ([SQUARE], {"meshes": meshes(mode=6)}, 1, [1, 1]),
    "strip": ([[*TRIANGLE, [1, 1, 0], [0, 2, 0]]], {"meshes": meshes(mode=5)}, 1.5, [1, 2]),
    "quantised": ([np.int16(TRIANGLE) * np.int16(32767)], {}, 0.5, [1, 1]),
    "mirrored": ([TRIANGLE], {"nodes": [{"mesh": 0, "scale": [-2, 1, 1]}]}, 1, [0, 1]),
    "morphed": (
        [TRIANGLE],
        {"meshes": meshes(targets=[{"POSITION": 0}]), "nodes": [{"mesh": 0, "weights": [2]}]},
        4.5,
        [3, 3],
    ),
    "under a camera": (
        [TRIANGLE],
        {
            "nodes": [
                {"camera": 0, "mesh": 0, "children": [1], "rotation": QUARTER_TURN},
                {"mesh": 0, "matrix": [1, 0, 0, 0, 0, 1, 0, 0, 0, 0, 1, 0, 5, 0, 0, 1]},
            ]
        },
        1,
        [0, 6],
    ),
    "instanced": (
        [TRIANGLE, [[0, 0, 0], [5, 0, 0]], [[1, 1, 1], [2, 2, 2]]],
        {"nodes": [{"mesh": 0, "extensions": INSTANCES, "rotation": QUARTER_TURN}]},
        2.5,
        [0, 7],
    ),
    "skinned": (
        [TRIANGLE, np.uint16(3 * [[0, 1, 0, 0]]), 3 * [[0.5, 0.5, 0, 0]]],
        {
            "meshes": meshes(attributes=SKINNED),
            "skins": [{"joints": [1, 2]}],
            "nodes": [{"mesh": 0, "skin": 0, "scale": [9, 9, 9]}, {}, {"translation": [4, 0, 0]}],
        },
        0.5,
        [3, 1],
    ),
}


@pytest.mark.parametrize("name", SCENES)
def test_gltf_scenes(tmp_path, name):
    arrays, model, area, greatest = SCENES[name]
    found = corners(write_gltf(tmp_path / "a.gltf", arrays, **model))
    assert area_vectors(found).sum(axis=0) == pytest.approx([0, 0, area])
    assert found.max(axis=(0, 1)) == pytest.approx([*greatest, 0], abs=1e-12)


def test_gltf_with_interleaved_and_sparse_accessors(tmp_path):
    arrays = [np.float32(np.column_stack([TRIANGLE, [9, 9, 9]])), np.uint16([1]), [[4, 0, 0]]]
    model = json.loads((path := write_gltf(tmp_path / "a.gltf", arrays)).read_text())
    model["bufferViews"][0]["byteStride"] = 16
    sparse = {"indices": {"bufferView": 1, "componentType": 5123}, "values": {"bufferView": 2}}
    model["accessors"][0] |= {"type": "VEC3", "sparse": sparse | {"count": 1}}
    path.write_text(json.dumps(model))
    assert corners(path).tolist() == [[[0, 0, 0], [4, 0, 0], [0, 1, 0]]]


def test_two_parts_of_one_name_both_get_its_material(tmp_path):
    nodes = [{"mesh": 0, "name": name} for name in ("wing", "bus", "wing")]
    path = write_gltf(tmp_path / "a.gltf", [TRIANGLE], nodes=nodes)
    surface = Surface(mesh=path, mesh_unit="m", materials={"wing": {"specular": 1}})
    assert [part.front for part in surface_parts(surface)] == [0, 1, 1]


@pytest.mark.parametrize(
    ("model", "cause"),
    [
        ({"extensionsRequired": ["KHR_draco_mesh_compression"]}, "Draco"),
        ({"extensionsRequired": ["EXT_meshopt_compression"]}, "EXT_meshopt_compression"),
        ({"accessors": [{"componentType": 5126, "count": 3, "type": "VEC3"}]}, "has no data"),
        ({"asset": {"version": "1.0"}}, "export glTF 2"),
        ({"scenes": [{"nodes": [0]}], "nodes": [{"children": [0]}]}, "within itself"),
        ({"scenes": [{}, {}]}, "several scenes"),
        ({"nodes": [{"mesh": -1}]}, r"meshes\[-1\]"),
        ({"buffers": [{"uri": "data:;base64,AAAA"}]}, "cut short"),
        ({"buffers": [{"uri": "../a.bin"}]}, "outside its folder"),
        ({"buffers": 200 * [{"uri": "large.bin"}]}, "128 MiB"),
    ],
)
def test_gltf_that_is_refused(tmp_path, model, cause):
    (tmp_path / "large.bin").write_bytes(bytes(2**20))
    with pytest.raises(InputError, match=cause):
        read_mesh(write_gltf(tmp_path / "a.gltf", [TRIANGLE], **model))


@pytest.mark.parametrize("read", [read_mesh, self_contained])
def test_json_that_is_nested_too_deeply(tmp_path, read):
    (path := tmp_path / "a.gltf").write_text('{"asset":' + 200_000 * "[" + 200_000 * "]" + "}")
    with pytest.raises(InputError, match="nested too deeply"):
        read(path)


@pytest.mark.parametrize("name", ["a.gltf", "a.glb"])
def test_a_buffer_is_an_input_of_the_run(tmp_path, name):
    path = write_gltf(tmp_path / name, [TRIANGLE], external=True)
    before, tables = InputFile.read("mesh", path), _name(Surface(mesh=path, mesh_unit="m"))
    (copy := tmp_path / "sent").write_bytes(self_contained(path))
    (tmp_path / "shape.bin").write_bytes(np.float32(SQUARE[::-1]).tobytes())
    with pytest.raises(InputError, match=r"'shape\.bin' was changed during the run"):
        before.require_unchanged()
    assert InputFile.read("mesh", path).sha256 != before.sha256
    assert _name(Surface(mesh=path, mesh_unit="m")) != tables
    assert corners(copy).tolist() == [TRIANGLE]


def test_3mf_with_components_materials_and_a_unit(tmp_path):
    resources = f"""<basematerials id="9"><base name="paint"/><base name="cells"/></basematerials>
        <object id="1" name="leaf" pid="9" pindex="1">{mesh_xml(*ONE[0])}</object>
        <object id="2" name="wing"><components><component objectid="1"/>
        <component objectid="1" transform="1 0 0 0 1 0 0 0 1 5 0 0"/></components></object>
        <object id="3" name="unbuilt">{mesh_xml(*ONE[0])}</object>"""
    build = '<item objectid="2" transform="0 1 0 -1 0 0 0 0 1 0 0 2"/>'
    path = write_3mf(tmp_path / "a.3mf", resources, build, "inch")
    assert list(formats.inspect(path).objects) == ["leaf", "wing", "cells"]
    _, second = surface_parts(Surface(mesh=path))
    assert second.corners[0] / 0.0254 == pytest.approx(np.array([[0, 5, 2], [0, 6, 2], [-1, 5, 2]]))
    with pytest.raises(InputError, match=r"own unit is 0\.0254 m"):
        list(surface_parts(Surface(mesh=path, mesh_unit="mm")))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ('<components><component objectid="1"/></components>', "within itself"),
        ('<components><component objectid="2"/></components>', "lacks the object 2"),
        ("<mesh><beamlattice/></mesh>", "beamlattice"),
    ],
)
def test_3mf_that_is_refused(tmp_path, content, cause):
    resources = f'<object id="1">{content}</object>'
    with pytest.raises(InputError, match=cause):
        read_mesh(write_3mf(tmp_path / "a.3mf", resources, '<item objectid="1"/>'))
