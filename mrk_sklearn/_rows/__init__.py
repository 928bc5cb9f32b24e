"""Tables that hand out their rows in blocks, wherever the rows are stored."""
