"""The protocol of the runtime's blocks, and the blocks that every controller has."""
