"""Where chunks are computed and kept: devices, a cluster and checkpoints."""
