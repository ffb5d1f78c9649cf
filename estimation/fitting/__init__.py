"""Estimating a model's parameters by maximum likelihood."""
