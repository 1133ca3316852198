"""The long studies behind docs/methods/validation.md. The tests run a small sample of each."""
