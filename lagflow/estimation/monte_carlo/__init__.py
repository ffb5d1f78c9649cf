"""Trials of structures on random data: ``simulate`` runs them, and ``trial_results`` holds and plots the errors."""
