"""What users write: quantities, utilities, scenarios and host configs."""
