"""The parts from which a user builds a layered model: meshes, interfaces and layers."""
