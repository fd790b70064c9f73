"""The report's figures. Importing any module here loads matplotlib or SciPy."""
