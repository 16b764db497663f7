"""The file formats that the methods share, one module for each."""
