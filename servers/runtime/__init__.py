"""What both servers run on: their folder, their guard, budgets, logs and the recorded view."""
