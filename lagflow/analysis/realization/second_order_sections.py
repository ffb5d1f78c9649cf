"""A system with one input and one output as a cascade of second-order sections."""

from fractions import Fraction

import numpy as np

from lagflow.analysis.linear.characteristic_polynomials import characteristic, exact_roots, fractions
from lagflow.analysis.linear.poles import MOST_EXACT, Complex
from lagflow.graphs import Diagram

from .state_space import StateSpace


def _roots(coefficients: list[Fraction]) -> Complex | None:
    """In exact conjugate pairs."""
    roots = exact_roots(coefficients, np.roots([float(each / coefficients[0]) for each in coefficients]))
    if roots is None:
        return None
    upper = roots[roots.imag > 1e-10 * np.abs(roots)]
    paired = np.concatenate([upper, upper.conj(), roots[np.abs(roots.imag) <= 1e-10 * np.abs(roots)].real + 0j])
    return np.asarray(paired, complex) if len(paired) == len(roots) else None


def in_sections(system: StateSpace, title: str) -> Diagram | None:
    """None for a system of another kind. Poles and zeros come from exact polynomials, so crowded ones are right."""
    from scipy.signal import zpk2sos

    if system.D.shape != (1, 1) or not 0 < len(system.A) <= MOST_EXACT:
        return None
    A, B, C, D = map(fractions, (system.A, system.B, system.C, system.D))
    bottom = characteristic(A)
    top = [closed + (D.item() - 1) * own for closed, own in zip(characteristic(A - B @ C), bottom, strict=True)]
    delay = next((power for power, coefficient in enumerate(top) if coefficient), 0)
    if not top[delay] or (zeros := _roots(top[delay:])) is None or (poles := _roots(bottom)) is None:
        return None
    (source,), (output,) = system.inputs, system.outputs
    late, sections = f"{source}_delayed", f"{source}_filtered"
    blocks = {late: {"type": "delay", "in": source, "steps": delay}} if delay else {}
    sos = zpk2sos(zeros.tolist(), poles.tolist(), float(top[delay]))
    blocks[sections] = {"type": "filter", "in": late if delay else source, "sos": sos}
    return Diagram(title=title, inputs={source: 1}, blocks=blocks, outputs={output: sections})
