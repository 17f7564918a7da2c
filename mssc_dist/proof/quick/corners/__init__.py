"""The checker's search on corners. It shares no code with the solver's. See docs/certificates.md."""
