"""Files and people."""
