"""What every study goes through: its options, its folder, its warnings and its result."""
