"""Real arithmetic in the kernel: contradictions, and exact signs at a point."""
