"""Reading and writing: tables, model files, run folders, and other programs' formats."""
