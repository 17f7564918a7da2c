"""The certificate as bytes. docs/certificates.md has the format."""
