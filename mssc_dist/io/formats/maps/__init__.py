"""The formats of maps and satellite navigation. Each gives a row for a feature."""
