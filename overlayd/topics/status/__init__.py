"""What hosts report of topics and CPUs."""
