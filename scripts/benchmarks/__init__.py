"""The subjects of scripts/benchmark.py. They use only the public interface of the package."""
