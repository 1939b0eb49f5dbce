"""What is this order worth?"""
