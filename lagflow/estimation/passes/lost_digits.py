"""Noticing lost digits and impossible data, and winning the digits back.

The fast structures serve every model, but get a covariance by subtraction. So they lose as many digits as the later
rows take off a variance, as at the end of a long gap. Such rows are mended from ``parts/backward_steps.yaml``. After a
very long gap the filter's own covariance loses digits too, and then it must be kept as a square root.
"""

from collections.abc import Mapping

import numpy as np

from lagflow.blocks.symbolic.operations import Array
from lagflow.graphs.diagram_files import shipped
from lagflow.support.messages import spelled, warn

from .jobs import Job

MEASURES = ("shrinkage", "update_shrinkage", "doubt", "contradiction", "bend")
"""The outputs of the estimator diagram that this module reads."""
SHRINKAGE = 1e5
"""A variance that later rows shrink by no more than this keeps about ten digits."""
UPDATE_SHRINKAGE = 1e12
"""Until one row shrinks a variance by more, the filter keeps eight digits even for a chain of three integrators."""
RUINOUS_SHRINKAGE, RUINOUS_UPDATE = 1e10, 1e17
"""The values of those two beyond which a standard deviation may be off by more than 1e-5."""
BEND = 1 / 16
"""The turns by which an angle may miss its line. A sigma point past a bearing's origin gives 0.09 for nine states."""


def _can_lose(job: Job) -> bool:
    return job.is_standard and not job.is_continuous and not job.is_stationary


def may_mend(job: Job) -> bool:
    """A structure that the caller has named runs as it is drawn."""
    return _can_lose(job) and (job.structure is None or bool(job.estimand.row))


def may_take_roots(job: Job) -> bool:
    return may_mend(job) and "gain_diagram" not in job.params


def with_roots(job: Job) -> Job:
    return job.changed(params={**job.params, "gain_diagram": "square_root"})


def _may_bend(job: Job) -> bool:
    """Whether angles are fitted over sigma points in one pass. Iterations narrow the points, and warn by themselves."""
    is_unscented = job.settings.get("linearisation_diagram") == "sigma_points" and "filter_diagram" not in job.params
    return is_unscented and job.iterations == 1 and bool(job.array("periods").any())


def _measuring(job: Job, **wanted: bool) -> Job:
    wanted["bend"] = _may_bend(job)
    wanted |= {"update_shrinkage": True, "contradiction": bool(job.settings.get("noise_free"))}
    return job.changed(extras=(*job.extras, *filter(wanted.get, MEASURES)))


def watched(job: Job) -> Job:
    """With the outputs that show lost digits, which cost next to nothing."""
    return _measuring(job, shrinkage=job.cov and job.lag != 0 and not job.estimand.signal) if _can_lose(job) else job


def mending(job: Job) -> Job:
    """With the rows that lose digits mended, at about twice the cost."""
    return _measuring(job, doubt=job.lag != 0)


def exceeds(outputs: Mapping[str, Array], name: str, limit: float) -> bool:
    return name in outputs and bool(outputs[name].max(initial=0.0) > limit)


def may_have_lost(outputs: Mapping[str, Array]) -> bool:
    limits = {"shrinkage": SHRINKAGE, "update_shrinkage": UPDATE_SHRINKAGE, "contradiction": 0, "bend": BEND}
    return any(exceeds(outputs, name, limit) for name, limit in limits.items())


def warning_limits(job: Job) -> dict[str, float]:
    """The values of the job's measures that call for a warning."""
    limits = {} if job.params.get("gain_diagram") == "square_root" else {"update_shrinkage": RUINOUS_UPDATE}
    if job.settings.get("noise_free"):  # With an exact sensor a variance may truly shrink to nothing.
        limits["contradiction"] = 0
    elif "doubt" in job.extras:
        rounding = 2.0 ** -shipped("estimator/mending").params["trusted_bits"]
        limits |= {"shrinkage": RUINOUS_SHRINKAGE, "doubt": RUINOUS_SHRINKAGE * rounding}
    else:
        limits["shrinkage"] = RUINOUS_SHRINKAGE
    return {name: limit for name, limit in ({"bend": BEND} | limits).items() if name in job.extras}


def warn_of_loss(job: Job, measure: str, step: int) -> None:
    if measure == "contradiction":
        return warn(
            f"the data contradict the model, first at row {step}: the model knows that measurement exactly, but it has "
            "another value. Such values are ignored, so the results are wrong. Give R or Q some noise"
        )
    if measure == "bend":
        return warn(
            f"at row {step} the state is so uncertain that a measured angle is far from a straight line in it, as when "
            "a target may lie on either side of its sensor. No Gaussian fits that, so the estimates and their "
            "deviations may be wrong. Give a nearer x0 and a smaller P0, or smooth the whole interval with iterations"
        )
    row = step if measure == "update_shrinkage" else max(step - (job.lag or 0), 0)
    roots = spelled("params={'gain_diagram': 'square_root'}", "--set gain_diagram=square_root")
    advice = "The default structure avoids this" if not may_mend(job) else f"Try {roots}"
    if measure == "doubt":
        advice = "The predicted covariance is too near to singular to mend them; noise on every state would help"
    warn(
        f"{job.label} has lost its digits near row {row}, where the measurements shrink a variance by many orders of "
        f"magnitude, as after a long gap. The estimates and their deviations there may be wrong. {advice}"
    )


def warn_if_lost(job: Job, outputs: Mapping[str, Array], first_step: int = 0) -> bool:
    for name, limit in warning_limits(job).items():
        if exceeds(outputs, name, limit):
            warn_of_loss(job, name, first_step + int(np.argmax(outputs[name] > limit)))
            return True
    return False
