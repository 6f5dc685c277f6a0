"""Parts that several kernels use."""
