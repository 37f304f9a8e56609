"""The radiation error of a gas thermocouple: predict it, correct it, and fit the model's unknowns."""

from inverse_fem.thermocouple.balance import Conditions, correct, predict
from inverse_fem.thermocouple.fitting import Fit, fit
from inverse_fem.thermocouple.probe import Bead, Duct, Probe, Shield, load_probe

__all__ = ["Bead", "Conditions", "Duct", "Fit", "Probe", "Shield", "correct", "fit", "load_probe", "predict"]
