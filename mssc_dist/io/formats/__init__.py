"""A reader for each format that is more than delimited text, and the names of formats that have none."""
