"""The guard, which goes to the safe input after a fault. It is made from the runtime's options, and is not stored."""
