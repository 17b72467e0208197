"""What a user asks for: load, evaluate, fit, sample, simulate, save and open."""
