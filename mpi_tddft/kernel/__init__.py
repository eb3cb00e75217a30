"""The kernel K as a sum of parts, and the matrices that store them."""
