"""Sensors that lag behind the body, though the case gives them no time constant. Each gets one to be fitted."""

from collections.abc import Iterator

from inverse_fem.case.values import Uncertain
from inverse_fem.case.walk import time_constant_key
from inverse_fem.workflow.explanations.fit import PLAUSIBLE, Explanation, Finding, Fit
from inverse_fem.workflow.explanations.scoring import Scorer

_LONGEST, _OF_THE_RUN = 10.0, 0.02
"""The prior std: 10 s, as of a sensor taped to a surface in air; but no one runs a test for less than fifty lags."""


def propose(fit: Fit, scorer: Scorer) -> Iterator[Explanation]:
    case, sensors = fit.experiment.case, fit.experiment.records.sensors
    unstated = [sensor for sensor in sensors if sensor.fit and sensor.time_constant is None]
    if not (case.time and case.measurements and unstated and fit.misfits):
        return
    prior = Uncertain(value=0.0, std=min(_LONGEST, _OF_THE_RUN * fit.time(-1)))
    lagging = tuple(own.model_copy(update={"time_constant": prior}) if own in unstated else own for own in sensors)
    tables = {"measurements": case.measurements.model_copy(update={"sensors": lagging})}
    score = scorer.score(scorer.of_inputs(tables)[1])

    def tell(refit: Fit) -> Finding:
        lags = {sensor.name: refit.error_of(time_constant_key(sensor)) * prior.std for sensor in unstated}
        longest = sorted(lags, key=lambda name: -lags[name])[:4]
        listed = ", ".join(f"'{name}' by {max(lags[name], 0):.2g} s" for name in longest)
        return Finding(
            f"The sensors seem to lag behind the body: {listed}.",
            "Their lags were fitted",
            "Give each its time_constant, or time_constant = { unknown = [] }.",
            facts={"time_constants": lags},
        )

    # No sensor leads the body. One may seem to, by less than the others lag, since a fit cannot quite tell them apart.
    if fit.state.comm.bcast(score.amplitudes.max() > -2 * score.amplitudes.min()):
        yield Explanation("the sensors' lag", score.gain, PLAUSIBLE, tell, tables=tables)
