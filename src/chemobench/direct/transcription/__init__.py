"""Turn a problem on a mesh into a nonlinear programme (NLP), by Radau collocation."""
