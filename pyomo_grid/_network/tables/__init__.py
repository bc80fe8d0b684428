"""What a network holds: its equipment, its tables and its energised part."""
