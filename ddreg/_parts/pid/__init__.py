"""The gains of a law that is a PID."""
