"""Failures that other daemons have met in production. docs/reference/failures.md lists the outcomes."""
