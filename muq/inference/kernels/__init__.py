"""What all compiled code shares. Each model keeps its own kernels in a folder of this name."""
