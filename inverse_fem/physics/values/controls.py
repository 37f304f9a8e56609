"""The controls as inputs of the physics. A `Field` is a control together with its levels."""

from inverse_fem.arrays import Array, Nodal
from inverse_fem.controls import Control, Gradient, Levels
from inverse_fem.physics.values.inputs import Fields, Input, Sample


class Field(Input):
    """A control at particular levels."""

    def __init__(self, control: Control, levels: Array) -> None:
        self.control, self.levels, self.controls = control, levels, (control.key,)
        self.varies_with_temperature = control.varies_with_temperature
        self._unchanging = None if control.grid.history else control.link(levels[0])

    @classmethod
    def of(cls, control: Control, on_grid: Array | None = None) -> "Field":
        """Returns the field that has these levels at every knot of the control's grid; by default, zero."""
        return cls(control, control.zeros() if on_grid is None else control.levels(on_grid))

    def given(self, fields: Fields) -> Input:
        return fields.get(self.control.key, self)

    def at(self, time: Nodal, temperature: Array, gains: bool = True) -> Sample:
        control, history = self.control, self.control.grid.history
        value, gain = self._unchanging or control.link(control.blend(self.levels, time, temperature))
        if not (history and self.varies_with_temperature):
            return Sample(value, None, ((control, gain),))
        lower, upper, _ = history.bracket(temperature)
        inside = (temperature > history.start) & (temperature < history.stop)
        rise = (self.levels[control.index(upper)] - self.levels[control.index(lower)]) / history.spacing
        return Sample(value, gain * rise * inside, ((control, gain),))


def varied(value: Input, time: Nodal, temperature: Array, direction: Levels) -> Nodal:
    """Returns the change of a value along a direction."""
    gains = value.at(time, temperature).gains
    return sum(gain * c.blend(direction[c.key], time, temperature) for c, gain in gains if c.key in direction)


def pull_into(gradient: Gradient, value: Input, time: Nodal, temperature: Array, load: Array) -> None:
    """Adds the transpose of `varied`, applied to a load on the nodes, to the gradient."""
    for control, gain in value.at(time, temperature).gains:
        control.unblend(gain * load, gradient.of(control), time, temperature)
