"""The part of MATLAB that case files use. It computes with numbers, and runs no code."""
