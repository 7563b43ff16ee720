"""Imperfect detectors behind any other method. A first run computes the photons that arrive, by its own quickest way.

- held.py holds the patterns that arrive at the modes which matter, and applies the detectors to them.
- chosen.py asks only about the arrivals that can lead to some listed states or click patterns.

Feed-forward sees the reports, and so is left to the sweeps, which apply the detectors as they go.
"""
