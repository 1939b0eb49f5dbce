"""What became of it?"""
