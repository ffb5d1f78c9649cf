"""What hardware does to a diagram.

``rounding`` finds the effect of float or fixed point, and gives it as a ``rounding_report``. The noise under white
inputs comes from ``noise_prediction`` or, where that theory does not hold, from ``measured_noise``. Neither shows
the ``lost_increments`` of an integrator, or the wires whose ``worst_cases`` are beyond their ranges.

``dead_bands`` bounds the error under constant inputs, from the ``rest_values`` and, in float, the ``float_errors``. A
network with limits or a clock goes on to ``piecewise_dead_bands``, which needs its ``jumps`` and its ``rest_pieces``.

``gain_errors`` puts errors into the gains.
"""
