"""What one piece of text says: a date, a period, an age, or the words of a header."""
