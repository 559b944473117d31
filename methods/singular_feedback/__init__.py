"""The fed-batch feedback of Rapaport and Dochain, and the best way to chain it from peak to peak."""

from .method import SingularFeedback

__all__ = ["SingularFeedback"]
