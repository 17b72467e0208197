"""Stock Synthesis 3.30 files: read as SS3 reads them, and translated into a native model."""
