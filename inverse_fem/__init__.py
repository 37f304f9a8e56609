"""The local heat transfer coefficient, with error bars, from measured temperatures."""
