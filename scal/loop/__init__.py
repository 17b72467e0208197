"""Closed-loop tests of harvest strategies."""
