"""Lengths and points."""

from multilat.errors import Finding, GeometryError, InputError

__all__ = ["Finding", "GeometryError", "InputError"]
