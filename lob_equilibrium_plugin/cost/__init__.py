"""What will this trade cost?"""
