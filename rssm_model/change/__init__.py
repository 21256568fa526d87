"""Following a book that changes: its speed of settlement, its inflation and its case reserves."""
