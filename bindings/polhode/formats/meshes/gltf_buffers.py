"""The container of glTF 2: its JSON, its buffers wherever they lie, and the arrays in them."""

import base64
import json
import struct
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import numpy as np

from polhode.core.errors import InputError
from polhode.core.quantity import Floats
from polhode.formats.meshes.parts import MAX_FACETS, MAX_MESH_BYTES
from polhode.formats.text import FilePath, read_bytes, read_text

_TYPES = {5120: "<i1", 5121: "<u1", 5122: "<i2", 5123: "<u2", 5125: "<u4", 5126: "<f4"}
_WIDTHS = {"SCALAR": 1, "VEC2": 2, "VEC3": 3, "VEC4": 4, "MAT4": 16}


def is_named_gltf(path: Path) -> bool:
    """Only such a file may name others, so that no other input has to be opened to find out."""
    return not {".gltf", ".glb"}.isdisjoint(suffix.lower() for suffix in path.suffixes[-2:])


def _chunks(content: bytes) -> dict[bytes, bytes]:
    version, length = struct.unpack_from("<II", content.ljust(12), 4)
    if length > len(content):
        raise InputError(f"is cut short: it holds {len(content):,} of {length:,} bytes")
    if version != 2:
        raise InputError(f"is glTF {version}; export glTF 2")
    chunks: dict[bytes, bytes] = {}
    start = 12
    while start + 8 <= length:
        size, kind = struct.unpack_from("<I4s", content, start)
        chunks.setdefault(kind, content[start + 8 : start + 8 + size])
        start += 8 + size
    return chunks


class Document:
    """A .gltf or .glb file. A buffer is read once, when it is first needed."""

    def __init__(self, path: FilePath) -> None:
        self._path, self._buffers = Path(path), dict[int, bytes]()
        text: str | bytes
        if read_bytes(path, MAX_MESH_BYTES, most=4) == b"glTF":
            chunks = _chunks(read_bytes(path, MAX_MESH_BYTES))
            text, self._binary_chunk = chunks[b"JSON"].rstrip(b"\0"), chunks.get(b"BIN\0", b"")
        else:
            text, self._binary_chunk = read_text(path, MAX_MESH_BYTES), b""
        try:
            self.model: dict[str, Any] = json.loads(text)
        except json.JSONDecodeError as failure:
            raise InputError(f"is damaged or cut short: not valid JSON ({failure})") from None
        if not (version := str(self.model.get("asset", {}).get("version", 2))).startswith("2"):
            raise InputError(f"is glTF {version}; export glTF 2")
        self.files = self._buffer_files()

    def _buffer_files(self) -> dict[int, Path]:
        files = {}
        for number, buffer in enumerate(self.model.get("buffers", [])):
            if not buffer.get("uri", "data:").startswith("data:"):
                name = unquote(buffer["uri"]).replace("\\", "/")
                if Path(name).is_absolute() or ".." in Path(name).parts or "://" in name:
                    raise InputError(f"its buffer {name!r} lies outside its folder")
                if not is_named_gltf(self._path):
                    raise InputError(f"has its buffer in {name!r}, so must be named .gltf or .glb")
                files[number] = self._path.parent / name
        if sum(file.stat().st_size for file in files.values() if file.is_file()) > MAX_MESH_BYTES:
            raise InputError("its buffers add up to more than the limit of 128 MiB for a mesh")
        return files

    def item(self, kind: str, index: int) -> Any:
        """An entry of one of the document's lists."""
        if not 0 <= index < len(self.model.get(kind, [])):
            raise InputError(f"is damaged: it refers to {kind}[{index}], which it lacks")
        return self.model[kind][index]

    def _buffer(self, index: int) -> bytes:
        if index not in self._buffers:
            uri = self.item("buffers", index).get("uri")
            if index in self.files:
                room = MAX_MESH_BYTES - sum(map(len, self._buffers.values()))
                self._buffers[index] = read_bytes(self.files[index], max(room, 0))
            elif uri:
                self._buffers[index] = base64.b64decode(uri.partition(",")[2])
            else:
                self._buffers[index] = self._binary_chunk if index == 0 else b""
        return self._buffers[index]

    def embedded(self) -> bytes:
        """The document as JSON, with every buffer within it."""
        for index, buffer in enumerate(self.model.get("buffers", [])):
            if index in self.files or "uri" not in buffer:
                content = base64.b64encode(self._buffer(index)).decode()
                buffer["uri"] = f"data:application/octet-stream;base64,{content}"
        return json.dumps(self.model).encode()

    def _rows(self, place: dict[str, Any], component: int, count: int, width: int) -> Floats:
        view, kind = self.item("bufferViews", place["bufferView"]), np.dtype(_TYPES[component])
        start, offset = view.get("byteOffset", 0), place.get("byteOffset", 0)
        content = memoryview(self._buffer(view["buffer"]))[start : start + view["byteLength"]]
        stride = view.get("byteStride") or width * kind.itemsize
        end = offset + stride * (count - 1) + width * kind.itemsize
        if min(start, offset, stride) < 0 or end > len(content):
            raise InputError("is damaged or cut short: an accessor runs past the end of its buffer")
        rows = np.ndarray((count, width), kind, content, offset, (stride, kind.itemsize))
        return np.asarray(rows, np.float64)

    def array(self, index: int) -> Floats:
        """An accessor's values as `[element, component]`."""
        accessor = self.item("accessors", index)
        component, count = accessor["componentType"], accessor["count"]
        width = _WIDTHS[accessor["type"]]
        if count > 3 * MAX_FACETS:
            cause = f"has an array of {count:,} corners, over the limit of {MAX_FACETS:,} facets"
            raise InputError(f"{cause}; export it more coarsely or without inner parts")
        values = np.zeros((count, width))
        if "bufferView" in accessor:
            values = self._rows(accessor, component, count, width)
        if sparse := accessor.get("sparse"):
            indices, changed = sparse["indices"], sparse["count"]
            rows = self._rows(indices, indices["componentType"], changed, 1).astype(np.int64)
            values[rows[:, 0]] = self._rows(sparse["values"], component, changed, width)
        if accessor.get("normalized"):
            values = np.maximum(values / np.iinfo(_TYPES[component]).max, -1.0)
        return values
