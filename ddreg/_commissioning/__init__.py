"""From a design and the runtime's options to the program that runs, and its rehearsal."""
