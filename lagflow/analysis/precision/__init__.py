"""What hardware does to a diagram.

``rounding`` reports the effect of float or fixed point, with the noise from ``noise_prediction``. ``gain_errors`` puts
errors into the gains.
"""
