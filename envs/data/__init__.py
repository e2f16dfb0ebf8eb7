"""Readers for bid logs and traces."""
