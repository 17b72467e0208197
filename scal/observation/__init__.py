"""The data: for each kind, its prediction, density, residuals and simulator, from one definition."""
