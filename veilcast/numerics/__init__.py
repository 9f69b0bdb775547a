"""Numerical tools that know nothing of video or trust: array types, compiled kernels, and small dense algebra."""
