"""Statistics of what may be built are worked out here, on a model of the outputs over all the inputs."""
