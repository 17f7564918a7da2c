"""The certificate and its checker, which share no code with the solver."""
