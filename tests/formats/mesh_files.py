"""Writers of small meshes, with none of Polhode's code. A solid is its vertices and its faces."""

import base64
import json
import struct
import zipfile

import numpy as np

COMPONENTS = {"int8": 5120, "uint8": 5121, "int16": 5122, "uint16": 5123, "float32": 5126}
TYPES = {1: "SCALAR", 3: "VEC3", 4: "VEC4", 16: "MAT4"}
CORE = "http://schemas.microsoft.com/3dmanufacturing/core/2015/02"


def words(values):
    return " ".join(map(str, np.ravel(values).tolist()))


def write_obj(path, solids):
    """With negative indices."""
    lines = []
    for vertices, faces in solids:
        lines += [f"v {words(vertex)}" for vertex in vertices]
        lines += [f"f {words(np.subtract(face, len(vertices)))}" for face in faces]
    path.write_text("\n".join(lines))
    return path


def write_ply(path, solids, encoding="ascii"):
    vertices, faces = [], []
    for own_vertices, own_faces in solids:
        faces += [np.add(face, len(vertices)) for face in own_faces]
        vertices += list(own_vertices)
    header = f"ply\nformat {encoding} 1.0\ncomment TextureFile a.png\n"
    header += f"element vertex {len(vertices)}\n"
    header += "".join(f"property double {axis}\n" for axis in "xyz")
    header += f"element face {len(faces)}\nproperty list uchar int vertex_indices\n"
    header += "property uchar red\nend_header\n"
    if encoding == "ascii":
        rows = [*map(words, vertices), *(f"{len(face)} {words(face)} 7" for face in faces)]
        body = "\n".join(rows).encode()
    else:
        order = "<" if "little" in encoding else ">"
        body = np.array(vertices, f"{order}f8").tobytes()
        body += b"".join(struct.pack(f"{order}B{len(f)}iB", len(f), *f, 7) for f in faces)
    path.write_bytes(header.encode() + body)
    return path


def write_stl(path, solids, binary=False):
    facets = [np.asarray(vertices)[list(face)] for vertices, faces in solids for face in faces]
    if binary:
        rows = (struct.pack("<12fH", 0, 0, 0, *facet.ravel(), 0) for facet in facets)
        path.write_bytes(bytes(80) + struct.pack("<I", len(facets)) + b"".join(rows))
        return path
    loops = ("".join(f"vertex {words(corner)}\n" for corner in facet) for facet in facets)
    text = "".join(f"facet normal 0 0 0\nouter loop\n{loop}endloop\nendfacet\n" for loop in loops)
    path.write_text(f"solid vertex facet endloop\n{text}endsolid vertex facet endloop\n")
    return path


def write_gltf(path, arrays, external=False, **model):
    """Each array becomes the accessor of its number. Bytes and signed integers are normalised."""
    content, views, accessors = b"", [], []
    for array in arrays:
        array = array if isinstance(array, np.ndarray) else np.float32(array)
        kind = array.dtype.name
        accessors.append({"bufferView": len(views), "componentType": COMPONENTS[kind]})
        accessors[-1] |= {"count": len(array), "type": TYPES[array[0].size]}
        accessors[-1]["normalized"] = kind in ("int8", "uint8", "int16")
        views.append({"buffer": 0, "byteOffset": len(content), "byteLength": array.nbytes})
        content += array.tobytes() + bytes(-array.nbytes % 4)
    uri = "data:;base64," + base64.b64encode(content).decode()
    if external:
        path.with_name(uri := "shape.bin").write_bytes(content)
    whole = {"asset": {"version": "2.0"}, "buffers": [{"byteLength": len(content), "uri": uri}]}
    whole |= {"bufferViews": views, "accessors": accessors, "nodes": [{"mesh": 0}]}
    whole |= {"meshes": [{"primitives": [{"attributes": {"POSITION": 0}}]}]} | model
    text = json.dumps(whole).encode()
    if path.suffix == ".glb":
        text = struct.pack("<4sIII4s", b"glTF", 2, len(text) + 20, len(text), b"JSON") + text
    path.write_bytes(text)
    return path


def mesh_xml(vertices, faces):
    points = "".join('<vertex x="{}" y="{}" z="{}"/>'.format(*vertex) for vertex in vertices)
    triangles = "".join('<triangle v1="{}" v2="{}" v3="{}"/>'.format(*face) for face in faces)
    return f"<mesh><vertices>{points}</vertices><triangles>{triangles}</triangles></mesh>"


def write_3mf(path, resources, build, unit="meter"):
    link = '<Relationship Target="/3D/a.model" Type="http://schemas.microsoft.com/3dmodel"/>'
    model = f"<resources>{resources}</resources><build>{build}</build>"
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("[Content_Types].xml", "<Types/>")
        archive.writestr("_rels/.rels", f"<Relationships>{link}</Relationships>")
        archive.writestr("3D/a.model", f'<model unit="{unit}" xmlns="{CORE}">{model}</model>')
    return path
