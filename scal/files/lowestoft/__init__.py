"""A folder of Lowestoft files, with SAM's configuration, as a state-space model."""
