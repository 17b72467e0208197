"""Checks of fits and posteriors."""
