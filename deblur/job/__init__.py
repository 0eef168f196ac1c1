"""A checked request, and the plan that restores any one window of its picture."""
