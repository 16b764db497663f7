"""What a user builds: meshes, interfaces and layers."""
