"""The checker's core: docs/certificates.md in rational arithmetic. docs/checker.md says how to read it."""
