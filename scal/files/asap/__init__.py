"""Input files of ASAP 3, the Age Structured Assessment Program, which WHAM also reads."""
