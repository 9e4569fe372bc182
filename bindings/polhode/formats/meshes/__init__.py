"""Meshes as CAD tools export them: STL, OBJ, PLY, glTF and 3MF."""
