"""What a job is refused or warned for."""
