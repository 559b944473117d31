"""Run a problem's plant under any control, to the end of any horizon."""
