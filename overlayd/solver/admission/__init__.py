"""The search for topics' rates and admissions."""
