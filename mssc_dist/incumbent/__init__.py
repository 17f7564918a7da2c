"""The search for good clusterings. Nothing here proves anything."""
