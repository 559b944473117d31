"""What any method needs to know of an optimal control problem."""
