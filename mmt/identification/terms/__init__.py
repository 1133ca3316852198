"""The terms of the fit: all that it allows for besides the profiles, the constants and the stations."""
