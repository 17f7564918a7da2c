"""Small tools that know nothing of clustering: array types, threads, and files."""
