"""Move the mesh onto the switches, and refine it until the solution meets the tolerance."""
