"""The scene of a glTF 2 file as it stands without animation: morphed, skinned and instanced."""

import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.transform import Rotation

from polhode.core.errors import InputError
from polhode.core.quantity import Floats, floats
from polhode.formats.meshes.gltf_buffers import Document
from polhode.formats.meshes.parts import (
    Part,
    fan,
    placed,
    require_depth_limit,
    require_facet_limit,
    vertices_at,
)
from polhode.formats.text import FilePath

_TRIANGLES, _STRIP, _FAN = 4, 5, 6  # lower modes are points and lines, which have no area
_INSTANCING, _DRACO = "EXT_mesh_gpu_instancing", "KHR_draco_mesh_compression"
# Beginnings of the names of extensions that are read, or that leave the geometry alone.
_UNDERSTOOD = (
    *(_INSTANCING, "KHR_mesh_quantization", "KHR_materials_", "KHR_texture_", "EXT_texture_"),
    *("KHR_lights_", "EXT_lights_", "KHR_techniques_", "MSFT_texture_"),
)


def _unsupported(extension: str) -> InputError:
    if extension == _DRACO:
        return InputError("is compressed by Draco, which is not read; export it uncompressed")
    return InputError(
        f"needs the extension {extension}, which is not read; export it without that extension"
    )


def _transform(
    translation: ArrayLike = (0, 0, 0),
    rotation: ArrayLike = (0, 0, 0, 1),
    scale: ArrayLike = (1, 1, 1),
) -> Floats:
    """A 4 x 4 matrix, or one for each row of the arguments."""
    linear = Rotation.from_quat(rotation).as_matrix() * floats(scale)[..., None, :]
    matrix = np.zeros((*np.broadcast_shapes(linear.shape[:-2], np.shape(translation)[:-1]), 4, 4))
    matrix[..., :3, :3], matrix[..., :3, 3], matrix[..., 3, 3] = linear, translation, 1.0
    return matrix


def _roots(document: Document) -> list[int]:
    model = document.model
    if "scene" not in model and len(model.get("scenes", [])) > 1:
        raise InputError("has several scenes and no default one; export one scene")
    if model.get("scenes"):
        return list(document.item("scenes", model.get("scene", 0)).get("nodes", []))
    nodes = model.get("nodes", [])
    children = {child for node in nodes for child in node.get("children", [])}
    return [index for index in range(len(nodes)) if index not in children]


def _scene(document: Document) -> dict[int, tuple[Floats, tuple[str, ...]]]:
    """Each node's matrix in the scene, and its name followed by those of its ancestors."""
    found: dict[int, tuple[Floats, tuple[str, ...]]] = {}

    def visit(index: int, parent: Floats, ancestors: tuple[str, ...]) -> None:
        require_depth_limit(len(ancestors))
        if index in found:
            raise InputError(f"is damaged: nodes[{index}] has two parents, or lies within itself")
        node = document.item("nodes", index)
        if "matrix" in node:
            own = floats(node["matrix"]).reshape(4, 4).T
        else:
            own = _transform(
                **{k: node[k] for k in ("translation", "rotation", "scale") if k in node}
            )
        found[index] = parent @ own, (node.get("name") or "", *ancestors)
        for child in node.get("children", []):
            visit(child, *found[index])

    for root in _roots(document):
        visit(root, np.eye(4), ())
    return found


def _triangles(document: Document, primitive: dict[str, Any], vertices: Floats) -> Floats:
    if "indices" in primitive:
        vertices = vertices_at(vertices, document.array(primitive["indices"])[:, 0])
    mode = primitive.get("mode", _TRIANGLES)
    if mode == _FAN:
        return vertices[fan(len(vertices))]
    if mode == _STRIP:
        indices = np.arange(len(vertices) - 2)[:, None] + np.arange(3)
        indices[1::2] = indices[1::2, ::-1]
        return vertices[indices]
    if mode != _TRIANGLES or len(vertices) % 3:
        raise InputError(
            f"is damaged: {len(vertices):,} vertices in mode {mode} do not form triangles"
        )
    return vertices.reshape(-1, 3, 3)


def _morphed(document: Document, primitive: dict[str, Any], weights: list[float]) -> Floats:
    position = primitive["attributes"]["POSITION"]
    packed = _DRACO in primitive.get("extensions", {})
    if packed and "bufferView" not in document.item("accessors", position):
        raise _unsupported(_DRACO)
    if not {"bufferView", "sparse"} & document.item("accessors", position).keys():
        raise InputError(f"is damaged or compressed: accessors[{position}] has no data")
    vertices = document.array(position)
    for weight, target in zip(weights, primitive.get("targets", []), strict=False):
        if weight and "POSITION" in target:
            vertices += weight * document.array(target["POSITION"])
    return vertices


def _joint_matrices(document: Document, skin: int, scene: dict[int, Any]) -> Floats:
    own = document.item("skins", skin)
    if not set(own["joints"]) <= scene.keys():
        raise InputError("has a skin with joints outside its scene; export it without skinning")
    matrices = np.array([scene[joint][0] for joint in own["joints"]])
    if "inverseBindMatrices" in own:
        inverse = document.array(own["inverseBindMatrices"]).reshape(-1, 4, 4).mT
        matrices = matrices @ inverse[: len(matrices)]
    return matrices


def _skinned(
    document: Document, attributes: dict[str, int], vertices: Floats, matrices: Floats
) -> Floats:
    blend, total = np.zeros((len(vertices), 4, 4)), np.zeros(len(vertices))
    for number in itertools.takewhile(lambda n: f"JOINTS_{n}" in attributes, itertools.count()):
        joints = document.array(attributes[f"JOINTS_{number}"]).astype(np.int64)
        weights = document.array(attributes[f"WEIGHTS_{number}"])
        for joint, weight in zip(joints.T, weights.T, strict=True):
            blend += weight[:, None, None] * matrices[joint]
            total += weight
    if not (total > 0).all():
        raise InputError(
            "has a skin with vertices that follow no joint; export it without skinning"
        )
    moved = np.einsum("nij,nj->ni", blend[:, :3, :3], vertices) + blend[:, :3, 3]
    return np.asarray(moved / total[:, None])


def _parts(document: Document) -> Iterator[Part]:
    scene, count = _scene(document), 0
    for index, (matrix, names) in scene.items():
        if "mesh" not in (node := document.item("nodes", index)):
            continue
        mesh = document.item("meshes", node["mesh"])
        if "skin" in node:  # its joints alone place it
            matrix = np.eye(4)
        if instancing := node.get("extensions", {}).get(_INSTANCING):
            given = {key.lower(): own for key, own in instancing["attributes"].items()}
            keys = given.keys() & {"translation", "rotation", "scale"}
            matrix = matrix @ _transform(**{key: document.array(given[key]) for key in keys})
        for primitive in mesh["primitives"]:
            if primitive.get("mode", _TRIANGLES) < _TRIANGLES:
                continue
            vertices = _morphed(document, primitive, node.get("weights", mesh.get("weights", [])))
            if "skin" in node:
                joints = _joint_matrices(document, node["skin"], scene)
                vertices = _skinned(document, primitive["attributes"], vertices, joints)
            corners = _triangles(document, primitive, vertices)
            require_facet_limit(count := count + len(corners) * (matrix.size // 16))
            material = {}
            if "material" in primitive:
                material = document.item("materials", primitive["material"])
            own_names = (mesh.get("name") or "", material.get("name") or "", *names)
            yield Part(own_names, placed(corners, matrix))


def read(path: FilePath) -> list[Part]:
    document = Document(path)
    for extension in document.model.get("extensionsRequired", []):
        if not extension.startswith(_UNDERSTOOD):
            raise _unsupported(extension)
    return list(_parts(document))
