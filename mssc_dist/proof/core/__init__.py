"""The argument of docs/certificates.md, on fractions or on floats. docs/checker.md says how to read it."""
