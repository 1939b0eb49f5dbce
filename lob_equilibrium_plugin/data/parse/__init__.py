"""What the columns and their cells mean."""
