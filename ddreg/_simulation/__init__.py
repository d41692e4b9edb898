"""Records that are simulated, by ddreg or by python-control."""
