"""The race: guided tuning against tuning rules, simplex searches and general optimisers."""
