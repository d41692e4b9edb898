"""Numerics: arrays in, arrays out. Nothing here knows of files, plots, solvers or the command line."""
