"""The fit of free-boom motion to gyro or sun-sensor telemetry, from a cold start."""

from polhode.anomalies.waveform.fit import fit_waveform
from polhode.anomalies.waveform.places import limp_wire_sigma_m
from polhode.anomalies.waveform.problem import Mode, WaveformFit, WaveformTolerances

__all__ = ["Mode", "WaveformFit", "WaveformTolerances", "fit_waveform", "limp_wire_sigma_m"]
