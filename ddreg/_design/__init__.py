"""From the demands to a control law. `selection.choose` gives the steps in order.

All work is in scaled units: each channel divided by its RMS.
"""
