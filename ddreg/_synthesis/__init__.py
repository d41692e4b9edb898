"""From the demands to a control law. Start reading at `selection`.

All work is in scaled units: each channel divided by its RMS.
"""
