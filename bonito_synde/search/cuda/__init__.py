"""The searches on a GPU, through CuPy. The kernels are in ../kernels/cuda/."""
