"""How does a model follow the market while it values orders?"""
