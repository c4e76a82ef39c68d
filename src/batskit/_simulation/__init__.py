"""Monte Carlo: trials, intervals, saved runs and rare events."""
