"""What is asked and answered: samples, prior, lines, results and errors."""
