"""The chain solver: its errors against known answers, and its speed."""
