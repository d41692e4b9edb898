"""The designs that ddreg is compared with. None of them calls its numerics."""
