"""Failures that other network daemons have met in production. docs/failures.md lists the outcomes."""
