"""What fitting and sampling return: objects that forecast, score, plot and save."""
