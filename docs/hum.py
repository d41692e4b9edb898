"""Draws the README's picture: python docs/hum.py"""

from pathlib import Path

import control
import matplotlib.pyplot as plt
import numpy as np

import ddreg

log = ddreg.IOExperiment.from_file(ddreg.examples.sample_log(), inputs="u", outputs="y")
hum = ddreg.Exosystem.from_frequencies(hz=[50, 120], dt=log.dt)
controller, rig = ddreg.RegulatorDesigner(log, hum).design(), ddreg.examples.sample_plant()

figure, axes = plt.subplot_mosaic("uvr;yvr", figsize=(10.5, 2.9), layout="constrained")
for name, signal, label in (("u", log.u, "Drive"), ("y", log.y, "Displacement")):
    axes[name].plot(np.arange(200) * log.dt, signal[0, :200], linewidth=0.7, color="dimgray")
    axes[name].set(ylabel=label, yticks=[])
axes["u"].set(title="A log, and no model", xticks=[])
axes["y"].set(xlabel="Time [s]")

hz = np.linspace(0, 200, 801)
plants = [(plant, "C1", 1.8) for plant in controller.plant.sample(20, seed=0)] + [(rig, "C0", 1.0)]
lines = []
for plant, colour, width in plants:
    sensitivity = control.feedback(1, plant * controller.to_statespace(), sign=1)
    gain = np.abs(sensitivity(np.exp(2j * np.pi * hz * log.dt)))
    lines += axes["v"].plot(hz, 20 * np.log10(gain + 1e-9), color=colour, linewidth=width)
axes["v"].legend(lines[-2:], ["predicted from the log", "true"], loc="lower right", fontsize="small", framealpha=1)
verdict = "trusted" if controller.report.trusted else "not trusted"
axes["v"].set(title=f"A verdict: {verdict}", xlabel="Frequency [Hz]", ylabel="Sensitivity [dB]", ylim=(-30, 6))

time = np.arange(-80, 320) * log.dt
y = 2 * np.sin(2 * np.pi * 50 * time) + np.sin(2 * np.pi * 120 * time)
y[time >= 0] = controller.simulate(rig, output_disturbance=y[time >= 0]).outputs["y"]
axes["r"].plot(time, y, linewidth=0.7)
axes["r"].axvline(0, color="black", linewidth=0.8)
axes["r"].set(title="A controller that removes the hum", xlabel="Time since switching on [s]", ylabel="Error [µm]")
figure.savefig(Path(__file__).with_suffix(".png"), dpi=100)
