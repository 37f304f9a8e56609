"""What has been found wrong with the readings, in a form that can be saved as JSON."""

from dataclasses import dataclass, field, replace

from inverse_fem.inversion.readings.correlation import Correlation


@dataclass(frozen=True)
class Flaws:
    """`failed` and `spikes` hold pairs of a sensor and an instant. `crossed` pairs of sensors are read as swapped.

    `suspects` are left out whole until the others have given a fit to judge them by. `drift` is the camera's, in K.
    """

    spikes: list[list[int]] = field(default_factory=list)
    suspects: list[int] = field(default_factory=list)
    failed: list[list[int]] = field(default_factory=list)
    crossed: list[list[int]] = field(default_factory=list)
    of_sensors: Correlation = Correlation()  # noqa: RUF009  (it is immutable)
    of_pixels: Correlation = Correlation()  # noqa: RUF009
    drift: float = 0.0

    @classmethod
    def from_json(cls, saved: dict) -> "Flaws":
        return replace(
            cls(**saved), of_sensors=Correlation(*saved["of_sensors"]), of_pixels=Correlation(*saved["of_pixels"])
        )
