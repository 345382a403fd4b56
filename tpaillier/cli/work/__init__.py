"""What the commands do. `commands/NAME.py` declares a command's flags, and `work/NAME.py` carries it out."""
