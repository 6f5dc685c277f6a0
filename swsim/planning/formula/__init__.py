"""What an analysis will do, calculated without simulation."""
