"""Publish and subscribe, with admission control."""
