"""What marks a diagram as a smoother, for those who treat its estimate apart from its other outputs."""

from .diagram import Diagram

BESIDE_ESTIMATE = ("P", "loglik")


def is_smoother(diagram: Diagram) -> bool:
    """Whether it is built on a shared model, and takes measurements ``z`` to an estimate ``x``."""
    return diagram.spec.shares is not None and "z" in diagram.spec.inputs and "x" in diagram.netlist.outputs


def main_outputs(diagram: Diagram) -> list[str]:
    """The estimate of a smoother. Any other diagram has all its outputs, but for a covariance and a likelihood."""
    if is_smoother(diagram):
        return ["x"]
    outputs = diagram.netlist.outputs
    estimates = "z" in diagram.spec.inputs and "x" in outputs
    return [name for name in outputs if not (estimates and name in BESIDE_ESTIMATE)]
