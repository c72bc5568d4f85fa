"""Flows whose data a program carries itself."""
