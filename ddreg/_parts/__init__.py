"""The parts of a controller, a folder each. `part.py` has their protocol, and `registry.py` lists them."""
