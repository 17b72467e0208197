"""Plots and the HTML report. They read results only."""
