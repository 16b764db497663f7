"""Shortest paths on a graph, and bending them to their least time. They also reach shadows."""
