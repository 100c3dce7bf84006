"""The methods that propose settings."""
