"""Plots in python-control's manner: each takes `ax`, and returns a `control.ControlPlot`."""
