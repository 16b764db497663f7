"""Shortest paths on a graph, bent to their least time. Unlike rays, they reach shadow zones."""
