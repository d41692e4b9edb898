"""A controller for a machine's whole range: a law for each of a few levels, and a path between them."""
