"""The two-step anaerobic digester AM1."""
