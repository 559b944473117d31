"""The one-reaction chemostat, and the theory of its biogas problems."""
