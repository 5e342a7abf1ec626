"""What is evolved and measured, behind one interface: independent kets, pairs, Heun and exact states."""
