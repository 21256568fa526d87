"""Values the parts of a line, and adds them up."""
