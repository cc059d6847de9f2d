"""Co-simulating a grid of scenarios into a result, and the studies that ship with lpssim."""
