"""Draws the README's picture: python docs/hum.py"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import ddreg

log = ddreg.IOExperiment.from_file(ddreg.examples.sample_log(), inputs="u", outputs="y")
hum = ddreg.Exosystem.from_frequencies(hz=[50, 120], dt=log.dt)
controller = ddreg.RegulatorDesigner(log, hum).design()

time = np.arange(-120, 560) * log.dt
y = 2 * np.sin(2 * np.pi * 50 * time) + np.sin(2 * np.pi * 120 * time)
y[time >= 0] = controller.simulate(ddreg.examples.sample_plant(), output_disturbance=y[time >= 0]).outputs["y"]

figure, (left, right) = plt.subplots(1, 2, figsize=(9.5, 2.9), layout="constrained")
left.plot(time, y, linewidth=0.7)
left.axvline(0, color="black", linewidth=0.8)
left.set(xlabel="Time since switching on [s]", ylabel="Displacement [µm]", title="Hum at 50 and 120 Hz")
controller.plot_sensitivity(ax=right)
figure.savefig(Path(__file__).with_suffix(".png"), dpi=100)
