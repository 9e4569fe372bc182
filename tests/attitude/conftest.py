"""Fixtures that the tests of surfaces share."""

import numpy as np
import pytest
import trimesh

from tests.attitude.surfaces import EDGES


@pytest.fixture(scope="module")
def box_file(tmp_path_factory):
    trimesh.creation.box(1000 * np.array(EDGES)).export(
        path := tmp_path_factory.mktemp("box") / "box.stl"
    )
    return {"mesh": path, "mesh_unit": "mm"}
