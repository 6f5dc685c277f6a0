"""The fast engine: compiled, batched likelihood kernels. docs/methods.md derives them."""
