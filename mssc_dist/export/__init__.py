"""An answer as JSON data, and as the files of an output folder."""
