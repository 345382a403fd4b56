"""All that is public about a job, from which both parties derive every width."""
