"""Files, their formats and locks, and frames on a socket."""
