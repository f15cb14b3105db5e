"""People’s files in, results out."""
