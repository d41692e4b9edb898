"""A small rational model, fitted in the frequency domain under a noise spectrum that has no model of its own.

It serves the records that an ARX model fits badly. Its poles may lie at any time scale, frequencies without
input carry no weight, and drift, wandering tones and distortion only lower the weight of the frequencies that they hit.
"""
