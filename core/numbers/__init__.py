"""Plain numbers and tables, and their way into fixed point."""
