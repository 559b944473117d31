"""Direct transcription, shared by the methods that discretise a problem."""
