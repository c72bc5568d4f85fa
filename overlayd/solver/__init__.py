"""Offline tools: the central solver, scenario generator and plots."""
