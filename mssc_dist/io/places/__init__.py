"""Places on the Earth or on a map, as cells spell them."""
