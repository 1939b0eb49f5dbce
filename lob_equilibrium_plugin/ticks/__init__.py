"""What would another tick size do?"""
