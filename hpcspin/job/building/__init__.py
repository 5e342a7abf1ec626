"""What a checked job stands for: its model, and that in words."""
