"""From a law to steps in time: closed loops, simulation, and what keeps a running controller safe."""
