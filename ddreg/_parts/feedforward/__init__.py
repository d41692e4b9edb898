"""The feedforward from measured disturbances."""
