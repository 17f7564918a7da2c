"""An answer as JSON data, as the files of an output folder, and as files for other programs."""
