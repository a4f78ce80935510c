"""Every voxel as the one mediator, with corrections that hold for the product ab itself."""
