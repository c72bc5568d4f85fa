"""A host's config, section by section."""
