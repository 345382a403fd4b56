"""The steps that C1 may call, and the session that runs them on one link."""
