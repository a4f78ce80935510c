"""``--voxelwise``: every voxel as the one mediator."""
