"""The blocks that every runtime is made of. `_runtime.diagram` joins them."""
