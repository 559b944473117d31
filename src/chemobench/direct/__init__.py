"""Direct collocation: guesses, meshes, the search for the global optimum, and refinement onto its arcs."""
