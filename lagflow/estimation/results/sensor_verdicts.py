"""What to expect of the innovations when the noise levels allow for correlated noise, or follow from a cutoff.

Such levels are right for the slow part of the noise, which is all that a smoother passes. From row to row the
innovations are then small and correlated, and to mend that would undo the levels.
"""

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from lagflow.estimation.passes.innovation_sums import InnovationSums
from lagflow.models.linear import StateModel
from lagflow.models.ready_made_matrices import Finding, ReadyMade

LARGEST = 2.0
"""A filter trails a smooth signal, so sound levels gave innovations of up to nearly this size."""
SLOW_PART = 0.5
"""The least variance that the slow part of the innovations had under sound levels, taken as an autoregression's."""
GRAVEST_FIRST: tuple[Finding, ...] = ("understated", "unclear", "correlated", "white")

ADVICE = {
    "understated": "leave out the sensor's noise (--measurement-std or R=), and the fitted level allows for that",
    "cutoff": "a higher --cutoff keeps more of the signal, and a --measurement-std that is left out is fitted to it",
}


class Sensor(NamedTuple):
    """How one column got its levels."""

    finding: Finding | None = None
    """None if they were not fitted."""
    has_cutoff: bool = False

    def looks_allowed_for(self, tally: InnovationSums, faults: Mapping[str, str]) -> bool:
        """Whether levels of unknown origin, as from a file or from printed options, act like those of such a fit."""
        if self.finding == "white" or not faults.keys() >= {"size", "lagging"} or tally.size >= 1:
            return False
        return tally.size**2 * (1 + tally.correlation) > SLOW_PART * (1 - tally.correlation)

    def faults(self, tally: InnovationSums, as_white: Mapping[str, str], certain: Mapping[str, str]) -> dict[str, str]:
        """Those that remain of the faults that the innovations would have if the noise were white.

        Some of them are ``certain``, whatever the noise.
        """
        faults = dict(as_white)
        is_from_spectrum = self.finding == "correlated" or (self.finding is not None and self.has_cutoff)
        if is_from_spectrum or self.finding == "understated" or self.looks_allowed_for(tally, faults):
            # Innovations that go together also have sizes that go together.
            expected = {"lagging", "jumpy"} | ({"spread", "own noise"} if "lagging" in faults else set())
            expected |= {"size"} if tally.size < LARGEST else set()
            faults = {key: text for key, text in faults.items() if key not in expected} | dict(certain)
        if self.finding == "understated":
            return {"understated": "correlated noise, which the given level does not allow for"}
        if self.has_cutoff:
            faults.pop("jumpy", None)
            if lost := [faults.pop(key) for key in ("size", "lagging") if key in faults]:
                faults["cutoff"] = " and ".join(lost)
        return faults


def sensors_of(models: Iterable[StateModel]) -> list[Sensor]:
    """One for each column. Of many series, it has the gravest finding."""
    models = list(models)
    recipes = [model.recipe for model in models if isinstance(model, ReadyMade)]
    has_cutoff = any(recipe.cutoff is not None for recipe in recipes)
    columns = zip(*(recipe.findings for recipe in recipes if recipe.findings), strict=True)
    found = [Sensor(min(each, key=GRAVEST_FIRST.index), has_cutoff) for each in columns]
    return found or [Sensor(None, has_cutoff)] * models[0].m


def remarks(names: Sequence[str], sensors: Sequence[Sensor], seeming: Sequence[int]) -> list[str]:
    """What the summary says of the levels. The columns ``seeming`` only look as if theirs allowed for correlation."""

    def having(finding: Finding) -> str:
        return ", ".join(name for name, sensor in zip(names, sensors, strict=True) if sensor.finding == finding)

    said = []
    if unclear := having("unclear"):
        said.append(
            f"the data cannot tell noise from signal in {unclear}, so the standard deviations may mislead; "
            "--cutoff (cutoff=) says what to keep"
        )
    if correlated := having("correlated"):
        said.append(f"the noise levels allow for correlated noise in {correlated}")
    elif any(sensor.has_cutoff and sensor.finding for sensor in sensors):
        said.append("the size of the noise is fitted to the cutoff")
    if seeming:
        said.append(
            f"the innovations of {', '.join(names[i] for i in seeming)} are small and correlated, as they should be "
            "if the levels were fitted to allow for correlated noise, which they cannot test"
        )
    return said
