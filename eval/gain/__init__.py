"""Fit the shipped weights and confidences, and measure what each part of the default rule is worth."""
