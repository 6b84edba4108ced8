"""Engines: instances in, outcomes out."""
