"""The population and its observations, joined into one log density."""
