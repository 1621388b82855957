"""These are problems to optimise: the papers' test functions, networks, a five-hole probe and a mixer."""
