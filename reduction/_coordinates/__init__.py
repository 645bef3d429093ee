"""Small dense geometry. NumPy and SciPy only, and nothing here communicates."""
