"""The kernels that find the arrivals at the anchors of one device, and their derivatives."""
