"""The input files of the original SCAL program (ADMB), translated into a native model."""
