"""Clusters, shells, ghost layers and their symmetry."""
